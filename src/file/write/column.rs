//! Writes one column: as walk pages for as long as they suit it, and as Parquet from then on.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt16Array};
use arrow::compute::take;
use arrow::datatypes::FieldRef;

use crate::array::Interner;
use crate::code::{CHUNK_ROWS, Code, Encoding, Key, Model, Packed, Packer, TableBudget, stretches};
use crate::error::{Error, ErrorKind, Place, Result};
use crate::file::layout::footer::{ChunkEntry, Column, WalkPart};
use crate::file::layout::page::{Outbox, Page, Ticket};
use crate::file::storage::parquet::writer::{ParquetDraft, ParquetWriter, TRIAL_ROWS, parquet_bytes};
use crate::file::storage::walk::tally::Tally;
use crate::graph::Graph;

/// The rows of each array that is rebuilt from keys.
const REBUILD_ROWS: usize = 1 << 13;

/// What each column of one table may hold in memory.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub(super) window_rows: usize,
    pub(super) parquet_bytes: usize,
}

/// When a column that can be walk pages is.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Walks {
    /// Unless Parquet is clearly smaller.
    IfSmaller,
    /// Unless it is past a limit. Labels keep a dictionary's order and unused values, which Parquet would lose.
    IfPossible,
    Always,
}

pub(super) struct ColumnWriter {
    field: FieldRef,
    budget: Budget,
    walks: Walks,
    walk: Option<WalkWriter>,
    parquet: Option<ParquetWriter>,
    pub(super) outbox: Outbox,
}

struct WalkWriter {
    interner: Interner,
    packer: Packer,
    /// The rows that are not yet in chunks.
    window: Vec<Key>,
    /// How many labels there were when the last chunk was written.
    sealed_states: usize,
    /// The models before the current one, which is held back so that it can lie beside the labels.
    models: Vec<(Code, Ticket)>,
    model: Option<Arc<dyn Model>>,
    chunks: Vec<(ChunkEntry, Ticket)>,
    tally: Tally,
    tables: TableBudget,
}

/// A finished column whose pages are yet to be placed.
pub(super) struct ColumnDraft {
    walk: Option<WalkDraft>,
    parquet: Option<ParquetDraft>,
    pub(super) outbox: Outbox,
}

struct WalkDraft {
    states: usize,
    labels: Ticket,
    models: Vec<(Code, Ticket)>,
    chunks: Vec<(ChunkEntry, Ticket)>,
    tallies: [Option<Ticket>; 2],
}

impl ColumnWriter {
    /// Starts a column, which must be walk pages if it has a graph.
    pub(super) fn new(
        field: FieldRef,
        mut encoding: Encoding,
        walks: Walks,
        graph: Option<&[ArrayRef; 2]>,
        budget: Budget,
    ) -> Result<Self> {
        let walks = if graph.is_some() { Walks::Always } else { walks };
        let (walk, parquet) = match Interner::new(field.data_type()) {
            Ok(mut interner) => {
                encoding.graph = graph.map(|edges| restrict(&mut interner, edges)).transpose()?;
                encoding.check_graph()?;
                (Some(WalkWriter::new(interner, Packer::new(encoding))), None)
            }
            Err(error) if walks == Walks::Always => return Err(error),
            Err(_) => (None, Some(ParquetWriter::new(&field, 0, budget.parquet_bytes))),
        };
        Ok(Self { field, budget, walks, walk, parquet, outbox: Outbox::default() })
    }

    pub(super) fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if !self.field.is_nullable() && array.logical_null_count() > 0 && !array.data_type().is_nested() {
            return Err(Error::invalid("it is not nullable, but holds a null"));
        }
        let mut rest = Arc::clone(array);
        while let (Some(walk), None, 1..) = (&mut self.walk, &self.parquet, rest.len()) {
            let rows = rest.len().min(self.budget.window_rows - walk.window.len());
            match walk.interner.extend(&rest.slice(0, rows), &mut walk.window) {
                Ok(()) => rest = rest.slice(rows, rest.len() - rows),
                Err(error) if error.kind() == ErrorKind::Limit && self.walks != Walks::Always => {
                    self.switch_to_parquet()?
                }
                Err(error) => return Err(error),
            }
            if self.walk.as_ref().is_some_and(|walk| walk.window.len() == self.budget.window_rows) {
                self.seal()?;
            }
        }
        match &mut self.parquet {
            Some(parquet) if !rest.is_empty() => parquet.write(&rest, &mut self.outbox),
            _ => Ok(()),
        }
    }

    /// Writes the window as chunks, unless Parquet turns out to suit it better.
    fn seal(&mut self) -> Result<()> {
        let Some(walk) = self.walk.as_mut().filter(|walk| !walk.window.is_empty()) else { return Ok(()) };
        if self.walks == Walks::IfSmaller && walk.is_mostly_distinct() {
            return self.switch_to_parquet();
        }
        let packed = match walk.packer.pack(&walk.window) {
            // A code that was asked for cannot take the column. That matters only if it is a state column.
            Err(error) if error.kind() == ErrorKind::Limit && self.walks == Walks::IfSmaller => {
                let by_default = Packer::default().pack(&walk.window)?;
                return if walk.is_clearly_larger(&by_default, &self.field)? {
                    self.switch_to_parquet()
                } else {
                    Err(error)
                };
            }
            packed => packed?,
        };
        // While one model keeps suiting the data, so does the choice that was made with it.
        if self.walks == Walks::IfSmaller
            && packed.model_is_new
            && walk.is_clearly_larger(&packed, &self.field)?
        {
            return self.switch_to_parquet();
        }
        match walk.pay_for(&packed) {
            Err(_) if self.walks != Walks::Always => self.switch_to_parquet(),
            paid => paid.and_then(|()| walk.add(packed, &mut self.outbox)),
        }
    }

    /// Sends the window, and all later rows, to Parquet. Chunks that are already written stay.
    fn switch_to_parquet(&mut self) -> Result<()> {
        let Some(mut walk) = self.walk.take() else { return Ok(()) };
        let parquet =
            self.parquet.insert(ParquetWriter::new(&self.field, walk.rows(), self.budget.parquet_bytes));
        let (labels, window) = (walk.interner.labels()?, std::mem::take(&mut walk.window));
        for keys in window.chunks(walk.rebuild_rows()) {
            parquet.write(&rebuild(labels.values(), keys)?, &mut self.outbox)?;
        }
        walk.interner.truncate(walk.sealed_states);
        self.walk = Some(walk).filter(|walk| !walk.chunks.is_empty());
        Ok(())
    }

    /// Writes the last rows.
    pub(super) fn finish_rows(&mut self) -> Result<()> {
        self.seal()?;
        self.parquet.iter_mut().try_for_each(|parquet| parquet.finish_rows(&mut self.outbox))
    }

    /// Writes what readers need before any row: the labels, the last model and the indexes.
    pub(super) fn finish(mut self) -> Result<ColumnDraft> {
        let walk = self.walk.map(|walk| walk.finish(&mut self.outbox)).transpose()?;
        let parquet = self.parquet.map(|parquet| parquet.finish(&mut self.outbox)).transpose()?;
        Ok(ColumnDraft { walk, parquet, outbox: self.outbox })
    }
}

fn restrict(interner: &mut Interner, [from, to]: &[ArrayRef; 2]) -> Result<Arc<Graph>> {
    if from.len() != to.len() {
        return Err(Error::invalid(format_args!(
            "the graph has {} sources, but {} targets",
            from.len(),
            to.len()
        )));
    }
    let (mut ends, mut keys) = (Interner::new(from.data_type())?, Vec::new());
    ends.extend(from, &mut keys).and_then(|()| ends.extend(to, &mut keys)).at(|| "the graph")?;
    let (sources, targets) = keys.split_at(from.len());
    interner.restrict(
        sources.iter().zip(targets).map(|(&from, &to)| [from, to].map(|key| ends.list().label(key))),
    )
}

fn rebuild(values: &ArrayRef, keys: &[Key]) -> Result<ArrayRef> {
    Ok(take(values, &UInt16Array::from(keys.to_vec()), None)?)
}

impl WalkWriter {
    fn new(interner: Interner, packer: Packer) -> Self {
        let (window, models, chunks) = Default::default();
        Self {
            interner,
            packer,
            window,
            sealed_states: 0,
            models,
            model: None,
            chunks,
            tally: Tally::default(),
            tables: TableBudget::new(0),
        }
    }

    /// The rows in chunks.
    fn rows(&self) -> usize {
        self.chunks.last().map_or(0, |(chunk, _)| chunk.rows.end)
    }

    /// How many rows to rebuild at a time, so that long labels do not fill memory.
    fn rebuild_rows(&self) -> usize {
        REBUILD_ROWS.min((1 << 20) / self.interner.list().longest().max(1)).max(1)
    }

    /// Whether the window is so unlike a state column that training is not worth trying.
    fn is_mostly_distinct(&self) -> bool {
        let new_states = self.interner.list().len() - self.sealed_states;
        new_states > 1000 && 2 * new_states > self.window.len()
    }

    /// Whether the packed window takes a tenth more than it would in Parquet, going by a sample.
    fn is_clearly_larger(&self, packed: &Packed, field: &FieldRef) -> Result<bool> {
        let (labels, list) = (self.interner.labels()?, self.interner.list());
        let new_labels = list.write()?.len() * (list.len() - self.sealed_states) / list.len();
        let walk =
            packed.chunks.iter().map(|pages| pages.byte_len()).sum::<usize>() + packed.model.bytes().len();

        let trial_rows = (2 * TRIAL_ROWS).min(64 * self.rebuild_rows());
        let sample: Vec<Range<usize>> = stretches(self.window.len(), trial_rows, 4).collect();
        let arrays = sample.iter().map(|rows| rebuild(labels.values(), &self.window[rows.clone()]));
        let parquet = parquet_bytes(field, &arrays.collect::<Result<Vec<_>>>()?)?;
        let share = sample.iter().map(Range::len).sum::<usize>() as f64 / self.window.len() as f64;
        Ok((walk + new_labels) as f64 * share > 1.1 * parquet as f64)
    }

    /// Fails if readers would refuse to hold one more model.
    fn pay_for(&mut self, packed: &Packed) -> Result<()> {
        self.tables.earn(packed.chunks.iter().map(|pages| pages.byte_len()).sum());
        if packed.model_is_new {
            self.tables.earn(packed.model.bytes().len());
            self.tables.spend(packed.model.as_ref())?;
        }
        Ok(())
    }

    fn add(&mut self, packed: Packed, outbox: &mut Outbox) -> Result<()> {
        if packed.model_is_new {
            self.write_model(outbox);
            self.model = Some(Arc::clone(&packed.model));
        }
        let mut start = self.rows();
        for (pages, keys) in packed.chunks.into_iter().zip(self.window.chunks(CHUNK_ROWS)) {
            self.tally.add(keys, pages.byte_len());
            let entry = ChunkEntry {
                rows: start..start + pages.rows,
                model: self.models.len(),
                milestone_bits: pages.milestones.len(),
                block_bits: pages.blocks.len(),
                offset_bits: Arc::clone(&packed.model).open(pages.clone())?.offset_bits(),
                page: Page::default(),
            };
            start = entry.rows.end;
            self.chunks
                .push((entry, outbox.add([&pages.milestones.bytes()[..], pages.blocks.bytes()].concat())));
        }
        self.window.clear();
        self.sealed_states = self.interner.list().len();
        Ok(())
    }

    fn write_model(&mut self, outbox: &mut Outbox) {
        self.models.extend(self.model.take().map(|model| (model.code(), outbox.add(model.bytes().to_vec()))));
    }

    fn finish(mut self, outbox: &mut Outbox) -> Result<WalkDraft> {
        self.write_model(outbox);
        let list = self.interner.list();
        let labels = outbox.add(list.write()?.into());
        let tallies = self.tally.finish(list.len()).map(|page| page.map(|page| outbox.add(page)));
        Ok(WalkDraft { states: list.len(), labels, models: self.models, chunks: self.chunks, tallies })
    }
}

impl ColumnDraft {
    /// The column's entry in the footer, once its outbox is flushed.
    pub(super) fn place(self) -> Column {
        let page = |ticket| self.outbox.page(ticket);
        let walk = self.walk.map(|walk| {
            let [counts, presence] = walk.tallies.map(|ticket| ticket.map(page));
            let models = walk.models.into_iter().map(|(code, ticket)| (code, page(ticket))).collect();
            let chunks =
                walk.chunks.into_iter().map(|(entry, ticket)| ChunkEntry { page: page(ticket), ..entry });
            WalkPart {
                states: walk.states,
                labels: page(walk.labels),
                models,
                chunks: chunks.collect(),
                counts,
                presence,
                stored_bytes: 0,
            }
        });
        Column { walk, parquet: self.parquet.map(|parquet| parquet.place(&self.outbox)) }
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::UInt8Array;
    use arrow::datatypes::{DataType, Field};

    use super::*;

    #[test]
    fn a_column_takes_no_more_models_than_readers_will_hold() {
        let write = |walks| {
            let (field, budget) =
                (Field::new("c", DataType::UInt8, false), Budget { window_rows: 64, parquet_bytes: 1 << 20 });
            let encoding = Encoding { code: Code::Phrase, ..Encoding::default() };
            let mut column = ColumnWriter::new(Arc::new(field), encoding, walks, None, budget).unwrap();
            column.walk.as_mut().unwrap().tables = TableBudget::SPENT;
            column
                .write(&(Arc::new(UInt8Array::from(vec![0; 64])) as ArrayRef))
                .map(|()| column.parquet.is_some())
        };
        assert!(write(Walks::IfPossible).unwrap());
        assert_eq!(write(Walks::Always).unwrap_err().kind(), ErrorKind::Limit);
    }
}
