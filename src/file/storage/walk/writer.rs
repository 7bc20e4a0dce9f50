//! Writes a column as walk pages, for as long as they suit it.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt16Array};
use arrow::compute::take;

use super::tally::Tally;
use crate::array::Interner;
use crate::code::{CHUNK_ROWS, Code, Key, Model, Packed, Packer, TableBudget, stretches};
use crate::error::{ErrorKind, Result};
use crate::file::layout::footer::{ChunkEntry, WalkPart};
use crate::file::layout::page::{Outbox, Page, Ticket};
use crate::file::storage::part_writer::{Declined, Draft, PartWriter};

/// The rows of each array that is rebuilt from keys.
const REBUILD_ROWS: usize = 1 << 13;
/// The rows on which walk pages are compared with their rival.
const SAMPLE_ROWS: usize = 1 << 18;

/// The bytes that these values would take in the storage that gets the rows which walk pages decline.
type Rival = Box<dyn Fn(&[ArrayRef]) -> Result<usize> + Send>;

/// When a column that can be walk pages is.
pub(crate) enum Walks {
    /// Unless the rival is clearly smaller.
    IfSmaller(Rival),
    /// Unless it is past a limit. Labels keep a dictionary's order and unused values, which Parquet would lose.
    IfPossible,
    Always,
}

pub(crate) struct WalkWriter {
    walks: Walks,
    window_rows: usize,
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

impl PartWriter for WalkWriter {
    fn write(&mut self, array: &ArrayRef, outbox: &mut Outbox) -> Result<Option<Declined>> {
        let mut rest = Arc::clone(array);
        while !rest.is_empty() {
            let rows = rest.len().min(self.window_rows - self.window.len());
            match self.interner.extend(&rest.slice(0, rows), &mut self.window) {
                Ok(()) => rest = rest.slice(rows, rest.len() - rows),
                Err(error) if error.kind() == ErrorKind::Limit && self.may_decline() => {
                    return self.decline(Some(rest));
                }
                Err(error) => return Err(error),
            }
            if self.window.len() == self.window_rows && !self.seal(outbox)? {
                return self.decline(Some(rest).filter(|rest| !rest.is_empty()));
            }
        }
        Ok(None)
    }

    fn finish_rows(&mut self, outbox: &mut Outbox) -> Result<Option<Declined>> {
        if self.window.is_empty() || self.seal(outbox)? { Ok(None) } else { self.decline(None) }
    }

    fn finish(mut self: Box<Self>, outbox: &mut Outbox) -> Result<Draft> {
        self.write_model(outbox);
        let Self { interner, models, chunks, tally, .. } = *self;
        let (states, labels) = (interner.list().len(), outbox.add(interner.list().write()?.into()));
        let tallies = tally.finish(states).map(|page| page.map(|page| outbox.add(page)));
        Ok(Box::new(move |outbox, column| {
            let page = |ticket| outbox.page(ticket);
            let [counts, presence] = tallies.map(|ticket| ticket.map(page));
            let models = models.into_iter().map(|(code, ticket)| (code, page(ticket))).collect();
            let chunks = chunks
                .into_iter()
                .map(|(entry, ticket)| ChunkEntry { page: page(ticket), ..entry })
                .collect();
            column.walk = Some(WalkPart {
                states,
                labels: page(labels),
                models,
                chunks,
                counts,
                presence,
                stored_bytes: 0,
            });
        }))
    }
}

fn rebuild(values: &ArrayRef, keys: &[Key]) -> Result<ArrayRef> {
    Ok(take(values, &UInt16Array::from(keys.to_vec()), None)?)
}

impl WalkWriter {
    /// Starts a column, which it compresses `window_rows` at a time.
    pub(crate) fn new(interner: Interner, packer: Packer, walks: Walks, window_rows: usize) -> Self {
        let (window, models, chunks) = Default::default();
        Self {
            walks,
            window_rows,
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

    fn may_decline(&self) -> bool {
        !matches!(self.walks, Walks::Always)
    }

    /// Writes the window as chunks, and says whether it suited them.
    fn seal(&mut self, outbox: &mut Outbox) -> Result<bool> {
        let rival = if let Walks::IfSmaller(rival) = &self.walks { Some(rival) } else { None };
        if rival.is_some() && self.is_mostly_distinct() {
            return Ok(false);
        }
        let packed = match (self.packer.pack(&self.window), rival) {
            // A code that was asked for cannot take the column. That matters only if it is a state column.
            (Err(error), Some(rival)) if error.kind() == ErrorKind::Limit => {
                let by_default = Packer::default().pack(&self.window)?;
                return if self.is_clearly_larger(&by_default, rival)? { Ok(false) } else { Err(error) };
            }
            (packed, _) => packed?,
        };
        // While one model keeps suiting the data, so does the choice that was made with it.
        if let Some(rival) = rival
            && packed.model_is_new
            && self.is_clearly_larger(&packed, rival)?
        {
            return Ok(false);
        }
        match self.pay_for(&packed) {
            Err(_) if self.may_decline() => Ok(false),
            paid => paid.and_then(|()| self.add(packed, outbox)).map(|()| true),
        }
    }

    /// Gives back the window, and then `rest`. Chunks that are already written stay.
    fn decline(&mut self, rest: Option<ArrayRef>) -> Result<Option<Declined>> {
        let (labels, window, step) =
            (self.interner.labels()?, std::mem::take(&mut self.window), self.rebuild_rows());
        self.interner.truncate(self.sealed_states);
        let starts = (0..window.len()).step_by(step);
        let arrays =
            starts.map(move |start| rebuild(labels.values(), &window[start..window.len().min(start + step)]));
        Ok(Some(Declined { first_row: self.rows(), arrays: Box::new(arrays.chain(rest.map(Ok))) }))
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

    /// Whether the packed window takes a tenth more than its rival would, going by a sample.
    fn is_clearly_larger(&self, packed: &Packed, rival: &Rival) -> Result<bool> {
        let (labels, list) = (self.interner.labels()?, self.interner.list());
        let new_labels = list.write()?.len() * (list.len() - self.sealed_states) / list.len();
        let walk =
            packed.chunks.iter().map(|pages| pages.byte_len()).sum::<usize>() + packed.model.bytes().len();

        let trial_rows = SAMPLE_ROWS.min(64 * self.rebuild_rows());
        let sample: Vec<Range<usize>> = stretches(self.window.len(), trial_rows, 4).collect();
        let arrays = sample.iter().map(|rows| rebuild(labels.values(), &self.window[rows.clone()]));
        let other = rival(&arrays.collect::<Result<Vec<_>>>()?)?;
        let share = sample.iter().map(Range::len).sum::<usize>() as f64 / self.window.len() as f64;
        Ok((walk + new_labels) as f64 * share > 1.1 * other as f64)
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
}

#[cfg(test)]
mod tests {
    use arrow::array::UInt8Array;
    use arrow::datatypes::DataType;

    use super::*;
    use crate::code::Encoding;

    #[test]
    fn a_column_takes_no_more_models_than_readers_will_hold() {
        let declines = |walks| {
            let packer = Packer::new(Encoding { code: Code::Phrase, ..Encoding::default() });
            let mut writer = WalkWriter::new(Interner::new(&DataType::UInt8).unwrap(), packer, walks, 64);
            writer.tables = TableBudget::SPENT;
            let rows: ArrayRef = Arc::new(UInt8Array::from(vec![0; 64]));
            writer.write(&rows, &mut Outbox::default()).map(|declined| declined.is_some())
        };
        assert!(declines(Walks::IfPossible).unwrap());
        assert_eq!(declines(Walks::Always).unwrap_err().kind(), ErrorKind::Limit);
    }
}
