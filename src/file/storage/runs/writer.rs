//! Writes a column as runs.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::take;

use crate::code::MAX_CHUNK_ROWS;
use crate::error::Result;
use crate::file::layout::page::{Outbox, Ticket};
use crate::file::layout::parts::{CHUNK_RUNS, RunsChunk, RunsPart};
use crate::file::storage::changes::{ArrayRuns, ChangeFinder};
use crate::file::storage::part_writer::{DeclinedRows, PartDraft, PartWriter, WriteContext};
use crate::file::storage::values::bounds::BoundsBuilder;
use crate::file::storage::values::list::{ListBuilder, as_bytes};
use crate::file::storage::values::stream::put_integers;
use crate::file::storage::values::words::ValueForm;

/// A chunk ends once its strings take this much. A longer string goes to another storage.
const STRING_BYTES: usize = 1 << 20;

/// How a column is cut into runs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cutting {
    pub(crate) form: ValueForm,
    pub(crate) step: i64,
    /// Whether a run also ends wherever the entity does.
    pub(crate) follows_entities: bool,
}

pub(crate) struct RunsWriter {
    cutting: Cutting,
    changes: ChangeFinder,
    /// The rows that are in no chunk yet.
    rows: Range<usize>,
    /// The first row and the first word of each of their runs.
    starts: Vec<(usize, Option<i64>)>,
    values: ListBuilder,
    chunks: Vec<(Range<usize>, [Ticket; 2])>,
    bounds: BoundsBuilder,
}

impl RunsWriter {
    pub(crate) fn new(cutting: Cutting, first_row: usize) -> Self {
        Self {
            cutting,
            changes: ChangeFinder::new(cutting.form, cutting.step),
            rows: first_row..first_row,
            starts: Vec::new(),
            values: ListBuilder::new(cutting.form),
            chunks: Vec::new(),
            bounds: BoundsBuilder::new(cutting.form),
        }
    }

    /// Makes a chunk of the runs so far, the last of which ends at `end`.
    fn end_chunk(&mut self, end: usize, outbox: &mut Outbox) -> Result<()> {
        let starts = std::mem::take(&mut self.starts);
        let values = std::mem::replace(&mut self.values, ListBuilder::new(self.cutting.form));
        if starts.is_empty() {
            return Ok(());
        }
        let ends = starts.iter().skip(1).map(|run| run.0).chain([end]);
        let runs = Vec::from_iter(starts.iter().zip(ends).map(|(&(start, word), end)| (word, end - start)));
        let nulls = runs.iter().filter(|run| run.0.is_none()).map(|run| run.1).sum();
        if self.cutting.form == ValueForm::Bytes {
            self.bounds.push_strings(&Vec::from_iter(values.strings()), nulls);
        } else {
            let last =
                |first: i64, len: usize| first.wrapping_add(self.cutting.step.wrapping_mul(len as i64 - 1));
            let extremes = runs.iter().filter_map(|&(word, len)| Some([word?, last(word?, len)]));
            self.bounds.push(&Vec::from_iter(extremes.flatten()), nulls);
        }
        let mut lengths = Vec::new();
        let mut firsts = Vec::new();
        put_integers(&mut lengths, runs.iter().map(|run| run.1))?;
        values.write(&mut firsts)?;
        self.chunks.push((self.rows.start..end, [outbox.add_shared(lengths), outbox.add(firsts)]));
        self.rows.start = end;
        Ok(())
    }
}

impl PartWriter for RunsWriter {
    fn write(&mut self, array: &ArrayRef, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        let rows = self.rows.end..self.rows.end + array.len();
        let decline = |this: &mut Self, outbox| {
            this.end_chunk(rows.start, outbox).map(|()| Some(DeclinedRows::only(rows.start, array.clone())))
        };
        let Some(ArrayRuns { array, words, mut starts }) = self.changes.mark(array)? else {
            return decline(self, to.outbox);
        };
        let entities = to.entities.filter(|_| self.cutting.follows_entities);
        if let Some(entities) = entities {
            starts = &starts | &entities.starts(rows.clone());
        }
        let mut starts = Vec::from_iter(starts.set_indices_u32());
        // A run that goes on must not make its chunk too long.
        let full = (self.rows.start + MAX_CHUNK_ROWS).checked_sub(rows.start).filter(|&row| row < rows.len());
        if let Some((full, Err(position))) =
            full.map(|full| (full as u32, starts.binary_search(&(full as u32))))
        {
            starts.insert(position, full);
        }
        let strings = words
            .is_none()
            .then(|| as_bytes(&take(&array, &UInt32Array::from(starts.clone()), None)?))
            .transpose()?;
        if strings.as_ref().is_some_and(|strings| strings.offsets().lengths().any(|len| len > STRING_BYTES)) {
            return decline(self, to.outbox);
        }

        let mut cuts = entities.into_iter().flat_map(|entities| entities.cuts(rows.clone())).peekable();
        for (run, own) in starts.into_iter().map(|row| row as usize).enumerate() {
            let row = rows.start + own;
            let is_full = self.starts.len() == CHUNK_RUNS || row - self.rows.start == MAX_CHUNK_ROWS;
            if cuts.next_if_eq(&row).is_some() || is_full || self.values.string_bytes() >= STRING_BYTES {
                self.end_chunk(row, to.outbox)?;
            }
            let word = match (&strings, &words) {
                (Some(strings), _) => {
                    self.values.push_string(strings.is_valid(run).then(|| strings.value(run)));
                    strings.is_valid(run).then_some(0)
                }
                (None, words) => {
                    let word = words.as_ref().filter(|_| array.is_valid(own)).map(|words| words[own]);
                    self.values.push(word);
                    word
                }
            };
            self.starts.push((row, word));
        }
        self.rows.end = rows.end;
        Ok(None)
    }

    fn finish_rows(&mut self, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        self.end_chunk(self.rows.end, to.outbox).map(|()| None)
    }

    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft> {
        let step = self.cutting.step;
        let chunks = self.chunks;
        let bounds = outbox.add(self.bounds.finish()?);
        Ok(Box::new(move |outbox, column| {
            let chunks = chunks.into_iter().map(|(rows, pages)| {
                let [lengths, values] = pages.map(|ticket| outbox.page(ticket));
                RunsChunk { rows, lengths, shared_with: None, values }
            });
            column.runs = Some(RunsPart { step, chunks: chunks.collect(), bounds: outbox.page(bounds) });
        }))
    }
}
