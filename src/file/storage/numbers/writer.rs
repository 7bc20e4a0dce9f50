//! Writes a column as numbers.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder};
use arrow::compute::cast;

use super::group::{page_lens, write_group};
use crate::array::value_type;
use crate::error::Result;
use crate::file::layout::page::{Outbox, Ticket};
use crate::file::layout::parts::{NUMBER_GROUP_ROWS, NumbersChunk, NumbersPart};
use crate::file::storage::part_writer::{DeclinedRows, PartDraft, PartWriter, WriteContext};
use crate::file::storage::values::bounds::BoundsBuilder;
use crate::file::storage::values::stream::compress;
use crate::file::storage::values::words::{ValueForm, to_words};

/// The most rows that share one set of bins.
const CHUNK_ROWS: usize = 1 << 18;

pub(crate) struct NumbersWriter {
    form: ValueForm,
    chunk_rows: usize,
    /// The first row that is in no chunk yet.
    start: usize,
    /// Which of those rows are not NULL, and the words of those.
    valid: BooleanBufferBuilder,
    words: Vec<i64>,
    chunks: Vec<(Range<usize>, Ticket, Vec<Ticket>)>,
    bounds: BoundsBuilder,
}

impl NumbersWriter {
    /// Starts at `first_row`, and holds about `memory_bytes` at most.
    pub(crate) fn new(form: ValueForm, first_row: usize, memory_bytes: usize) -> Self {
        let chunk_rows =
            (memory_bytes / 8).next_multiple_of(NUMBER_GROUP_ROWS).clamp(NUMBER_GROUP_ROWS, CHUNK_ROWS);
        let valid = BooleanBufferBuilder::new(0);
        let bounds = BoundsBuilder::new(form);
        Self { form, chunk_rows, start: first_row, valid, words: Vec::new(), chunks: Vec::new(), bounds }
    }

    fn end_chunk(&mut self, outbox: &mut Outbox) -> Result<()> {
        let valid = self.valid.finish();
        let words = std::mem::take(&mut self.words);
        if valid.is_empty() {
            return Ok(());
        }
        let starts = (0..valid.len()).step_by(NUMBER_GROUP_ROWS);
        let groups = Vec::from_iter(
            starts.map(|start| valid.slice(start, NUMBER_GROUP_ROWS.min(valid.len() - start))),
        );
        let lens = groups.iter().flat_map(|group| page_lens(group.count_set_bits())).collect();
        let (bins, pages) =
            if words.is_empty() { Default::default() } else { compress(self.form, &words, lens)? };

        let bins = outbox.add(bins);
        let mut words = &words[..];
        let mut pages = &pages[..];
        let mut tickets = Vec::new();
        for group in groups {
            let values = group.count_set_bits();
            self.bounds.push(words.split_off(..values).unwrap_or_default(), group.len() - values);
            let own = pages.split_off(..page_lens(values).count()).unwrap_or_default();
            tickets.push(outbox.add(write_group(&group, own)?));
        }
        self.start += valid.len();
        self.chunks.push((self.start - valid.len()..self.start, bins, tickets));
        Ok(())
    }
}

impl PartWriter for NumbersWriter {
    fn write(&mut self, array: &ArrayRef, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        let plain = cast(array, value_type(array.data_type()))?;
        let Some(words) = to_words(&plain) else {
            self.end_chunk(to.outbox)?;
            return Ok(Some(DeclinedRows::only(self.start, plain)));
        };
        let mut done = 0;
        while done < words.len() {
            let len = (words.len() - done).min(self.chunk_rows - self.valid.len());
            match plain.nulls().map(|nulls| nulls.slice(done, len)) {
                Some(nulls) => {
                    self.valid.append_buffer(nulls.inner());
                    self.words.extend(nulls.valid_indices().map(|row| words[done + row]));
                }
                None => {
                    self.valid.append_n(len, true);
                    self.words.extend_from_slice(&words[done..done + len]);
                }
            }
            done += len;
            if self.valid.len() == self.chunk_rows {
                self.end_chunk(to.outbox)?;
            }
        }
        Ok(None)
    }

    fn finish_rows(&mut self, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        self.end_chunk(to.outbox).map(|()| None)
    }

    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft> {
        let chunks = self.chunks;
        let bounds = outbox.add(self.bounds.finish()?);
        Ok(Box::new(move |outbox, column| {
            let chunks = chunks.into_iter().map(|(rows, bins, groups)| NumbersChunk {
                rows,
                bins: outbox.page(bins),
                groups: groups.into_iter().map(|group| outbox.page(group)).collect(),
            });
            column.numbers = Some(NumbersPart { chunks: chunks.collect(), bounds: outbox.page(bounds) });
        }))
    }
}
