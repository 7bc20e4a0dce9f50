//! What the readers of parts that are lists of chunks share.

use std::ops::Range;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::part_reader::{PartRequest, Values, fit, values_of};
use crate::array::pack_dictionary;
use crate::error::Result;
use crate::file::layout::rows::RowSet;

/// A read parses all the chunks of its window at once, so a window has no more than this.
const WINDOW_CHUNKS: usize = 16;

/// Consecutive chunks, and how to find the rows of each.
pub(super) struct ChunkedRows<'a, C> {
    chunks: &'a [C],
    rows_of: fn(&C) -> &Range<usize>,
}

impl<'a, C> ChunkedRows<'a, C> {
    pub(super) fn new(chunks: &'a [C], rows_of: fn(&C) -> &Range<usize>) -> Self {
        Self { chunks, rows_of }
    }

    pub(super) fn rows(&self) -> Range<usize> {
        let ends = self.chunks.first().zip(self.chunks.last());
        ends.map_or(0..0, |(first, last)| (self.rows_of)(first).start..(self.rows_of)(last).end)
    }

    fn position(&self, row: usize) -> usize {
        self.chunks.partition_point(|chunk| (self.rows_of)(chunk).end <= row)
    }

    pub(super) fn window(&self, row: usize) -> Range<usize> {
        let first = self.position(row) / WINDOW_CHUNKS * WINDOW_CHUNKS;
        Self::new(&self.chunks[first..self.chunks.len().min(first + WINDOW_CHUNKS)], self.rows_of).rows()
    }

    /// The chunks that hold any of `rows`, each with its number.
    pub(super) fn touched(self, rows: &'a RowSet) -> impl Iterator<Item = (usize, &'a C)> {
        let span = rows.span();
        let rows_of = self.rows_of;
        let first = self.position(span.start);
        let within = (first..)
            .zip(&self.chunks[first..])
            .take_while(move |(_, chunk)| rows_of(chunk).start < span.end);
        within.filter(move |(_, chunk)| rows.touches(rows_of(chunk)))
    }
}

/// The values of a request, which `decode` gives for one batch of rows after another, in a type that is no dictionary.
pub(super) fn in_batches(
    request: &PartRequest<'_>,
    batch_rows: usize,
    mut decode: impl FnMut(&RowSet) -> Result<ArrayRef> + Send + 'static,
) -> Values {
    let mut rows = request.rows.clone();
    let mut plain = move || rows.first().map(|_| decode(&rows.split_first(batch_rows))).transpose();
    let DataType::Dictionary(key, _) = request.target.clone() else { return values_of(plain) };
    let mut rest = None;
    values_of(move || {
        let Some(all) = rest.take().map_or_else(&mut plain, |rest| Ok(Some(rest)))? else { return Ok(None) };
        let front = fit(all.len(), |len| pack_dictionary(&all.slice(0, len), &key))?;
        rest = (front.len() < all.len()).then(|| all.slice(front.len(), all.len() - front.len()));
        Ok(Some(front))
    })
}
