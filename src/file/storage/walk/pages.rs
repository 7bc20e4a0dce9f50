//! Finds and parses the walk pages of a column.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::DataType;

use super::tally::{read_counts, read_presence};
use crate::array::{Chunks, Labels};
use crate::code::{Model, Pages, TableBudget, read_model};
use crate::error::{Place, Result, check};
use crate::file::layout::page::Page;
use crate::file::layout::parts::{ChunkEntry, WalkPart};
use crate::file::layout::rows::RowSet;
use crate::file::storage::chunked::ChunkedRows;
use crate::file::storage::loaded::LoadedPages;
use crate::succinct::Bits;

impl WalkPart {
    /// The chunks that hold any of `rows`, each with its number.
    fn chunks_of<'a>(&'a self, rows: &'a RowSet) -> impl Iterator<Item = (usize, &'a ChunkEntry)> {
        ChunkedRows::new(self.chunks(), |chunk| &chunk.rows).touched(rows)
    }

    /// The pages that reading `rows` needs.
    pub(crate) fn pages_of(&self, rows: &RowSet) -> Vec<Page> {
        let mut pages = vec![self.labels];
        for (number, chunk) in self.chunks_of(rows) {
            pages.extend([self.walk.models[chunk.model].1, chunk.page]);
            pages.extend(
                self.dependence.iter().flat_map(|own| own.exceptions[number].into_iter().chain([own.map])),
            );
        }
        pages
    }

    pub(crate) fn parse_labels(&self, loaded: &mut LoadedPages, data_type: &DataType) -> Result<Arc<Labels>> {
        let labels = loaded.parse(self.labels, |bytes| {
            let labels = Labels::read(data_type, bytes)?;
            check!(labels.len() == self.states, "there are {}, not {}", labels.len(), self.states);
            let weight = labels.memory_bytes();
            Ok((Arc::new(labels), weight))
        });
        labels.at(|| "labels")
    }

    pub(crate) fn parse_chunks(&self, loaded: &mut LoadedPages, rows: &RowSet) -> Result<Chunks> {
        let mut chunks = Chunks::default();
        let mut budget = TableBudget::new(self.walk.stored_bytes);
        let mut models = HashSet::new();
        for (index, entry) in self.chunks_of(rows) {
            // The cache holds a chunk's bytes and not the chunk, which would keep its model alive uncounted.
            let mut open = || {
                let model = self.parse_model(loaded, entry.model)?;
                let mut blocks = loaded.bytes(entry.page)?;
                if models.insert(entry.model) {
                    budget.spend(model.as_ref())?;
                }
                let milestones = blocks.split_to(entry.milestone_bits.div_ceil(8) as usize);
                let chunk = model.open(Pages {
                    rows: entry.rows.len(),
                    milestones: Bits::new(milestones, entry.milestone_bits)?,
                    blocks: Bits::new(blocks, entry.block_bits)?,
                })?;
                match &self.dependence {
                    Some(dependence) => dependence.open(self, loaded, index, chunk),
                    None => Ok(chunk),
                }
            };
            chunks.push(entry.rows.start, open().at(|| format!("chunk {index}"))?);
        }
        Ok(chunks)
    }

    /// How many of its rows each state has, if it records that.
    pub(crate) fn parse_counts(&self, loaded: &mut LoadedPages) -> Result<Option<Arc<Vec<usize>>>> {
        let parse = |bytes| Ok((Arc::new(read_counts(bytes, self.states, self.len())?), 8 * self.states));
        self.counts.map(|page| loaded.parse(page, parse)).transpose().at(|| "counts")
    }

    /// Passes `visit` each chunk with the keys that it holds, and says whether it records them.
    pub(crate) fn parse_presence(
        &self,
        loaded: &mut LoadedPages,
        mut visit: impl FnMut(&ChunkEntry, &[u32]),
    ) -> Result<bool> {
        let Some(page) = self.presence else { return Ok(false) };
        let mut chunks = self.chunks().iter();
        let visit = |keys: &[u32]| chunks.next().into_iter().for_each(|chunk| visit(chunk, keys));
        let read = loaded
            .bytes(page)
            .and_then(|bytes| read_presence(&bytes, self.states, self.chunks().len(), visit));
        read.at(|| "presence").map(|()| true)
    }

    pub(super) fn parse_model(&self, loaded: &mut LoadedPages, index: usize) -> Result<Arc<dyn Model>> {
        let (code, page) = self.walk.models[index];
        let model = loaded.parse(page, |bytes| {
            let model = read_model(code, bytes, self.walk.states)?;
            let weight = model.table_bytes();
            Ok((model, weight))
        });
        model.at(|| format!("model {index}"))
    }
}
