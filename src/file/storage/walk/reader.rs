//! Loads the walk pages of a column.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::DataType;

use super::tally::{read_counts, read_presence};
use crate::array::{Chunks, Labels};
use crate::code::{Model, Pages, TableBudget, read_model};
use crate::error::{Place, Result, check};
use crate::file::layout::footer::{ChunkEntry, WalkPart};
use crate::file::layout::page::Page;
use crate::file::layout::rows::RowSet;
use crate::file::read::fetch::Fetch;
use crate::file::read::open::{Handle, Loaded};
use crate::succinct::Bits;

impl WalkPart {
    /// The chunks that hold any of `rows`, each with its number.
    fn chunks_of<'a>(&'a self, rows: &'a RowSet) -> impl Iterator<Item = (usize, &'a ChunkEntry)> {
        let span = rows.span();
        let first = self.chunks.partition_point(|chunk| chunk.rows.end <= span.start);
        let within =
            (first..).zip(&self.chunks[first..]).take_while(move |(_, chunk)| chunk.rows.start < span.end);
        within.filter(|(_, chunk)| rows.touches(&chunk.rows))
    }

    /// The pages that reading `rows` needs.
    pub(crate) fn pages_of(&self, rows: &RowSet) -> Vec<Page> {
        let chunks = self.chunks_of(rows).flat_map(|(_, chunk)| [self.models[chunk.model].1, chunk.page]);
        chunks.chain([self.labels]).collect()
    }

    pub(crate) fn parse_labels(&self, loaded: &mut Loaded<'_>, data_type: &DataType) -> Result<Arc<Labels>> {
        let labels = loaded.parse(self.labels, |bytes| {
            let labels = Labels::read(data_type, bytes)?;
            check!(labels.len() == self.states, "there are {}, not {}", labels.len(), self.states);
            let weight = labels.memory_bytes();
            Ok((Arc::new(labels), weight))
        });
        labels.at(|| "labels")
    }

    pub(crate) fn parse_chunks(&self, loaded: &mut Loaded<'_>, rows: &RowSet) -> Result<Chunks> {
        let (mut chunks, mut budget, mut models) =
            (Chunks::default(), TableBudget::new(self.stored_bytes), HashSet::new());
        for (index, entry) in self.chunks_of(rows) {
            // The cache holds a chunk's bytes and not the chunk, which would keep its model alive uncounted.
            let mut open = || {
                let (model, mut blocks) = (self.parse_model(loaded, entry.model)?, loaded.bytes(entry.page)?);
                if models.insert(entry.model) {
                    budget.spend(model.as_ref())?;
                }
                let milestones = blocks.split_to(entry.milestone_bits.div_ceil(8) as usize);
                model.open(Pages {
                    rows: entry.rows.len(),
                    milestones: Bits::new(milestones, entry.milestone_bits)?,
                    blocks: Bits::new(blocks, entry.block_bits)?,
                })
            };
            chunks.push(entry.rows.start, open().at(|| format!("chunk {index}"))?);
        }
        Ok(chunks)
    }

    /// Checks every model, including any that no chunk uses.
    pub(crate) async fn check_models(&self, handle: &Handle<impl Fetch>) -> Result<()> {
        let mut budget = TableBudget::new(self.stored_bytes);
        for (index, &(_, page)) in self.models.iter().enumerate() {
            budget.spend(self.parse_model(&mut handle.load([page]).await?, index)?.as_ref())?;
        }
        Ok(())
    }

    fn parse_model(&self, loaded: &mut Loaded<'_>, index: usize) -> Result<Arc<dyn Model>> {
        let (code, page) = self.models[index];
        let model = loaded.parse(page, |bytes| {
            let model = read_model(code, bytes, self.states)?;
            let weight = model.table_bytes();
            Ok((model, weight))
        });
        model.at(|| format!("model {index}"))
    }
}

impl<F: Fetch> Handle<F> {
    fn walk_part(&self, column: usize) -> &WalkPart {
        self.file.footer.columns[column].walk.as_ref().expect("callers ask only for columns with walk pages")
    }

    /// The labels of a column that has walk pages, and the chunks that hold `rows`.
    pub(crate) async fn walk(&self, column: usize, rows: &RowSet) -> Result<(Arc<Labels>, Chunks)> {
        let (part, data_type) = (self.walk_part(column), self.file.footer.schema.field(column).data_type());
        let mut loaded = self.load(part.pages_of(rows)).await?;
        let mut parse =
            || Ok((part.parse_labels(&mut loaded, data_type)?, part.parse_chunks(&mut loaded, rows)?));
        (parse() as Result<_>).at(|| self.file.place_of(column))
    }

    /// How many of the rows in walk pages each state has, if the file records it.
    pub(crate) async fn counts(&self, column: usize) -> Result<Option<Arc<Vec<usize>>>> {
        let (part, rows) = (self.walk_part(column), self.file.footer.columns[column].walk_rows());
        let Some(page) = part.counts else { return Ok(None) };
        let parse = |bytes| Ok((Arc::new(read_counts(bytes, part.states, rows)?), 8 * part.states));
        self.load([page])
            .await?
            .parse(page, parse)
            .at(|| format!("{}: counts", self.file.place_of(column)))
            .map(Some)
    }

    /// Passes `visit` each chunk with the keys that it holds, if the file records them.
    pub(crate) async fn presence(
        &self,
        column: usize,
        mut visit: impl FnMut(&ChunkEntry, &[u32]),
    ) -> Result<bool> {
        let part = self.walk_part(column);
        let Some(page) = part.presence else { return Ok(false) };
        let mut chunks = part.chunks.iter();
        let visit = |keys: &[u32]| chunks.next().into_iter().for_each(|chunk| visit(chunk, keys));
        let read = self.load([page]).await?.bytes(page);
        let read = read.and_then(|bytes| read_presence(&bytes, part.states, part.chunks.len(), visit));
        read.at(|| format!("{}: presence", self.file.place_of(column))).map(|()| true)
    }
}
