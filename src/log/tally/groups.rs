//! What is counted, alone and as the columns of a batch.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, LargeBinaryArray, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::{DataType, Int64Type};
use arrow::row::{RowConverter, Rows, SortField};

use super::spans::SpanTotals;
use crate::code::Key;
use crate::error::{Place, Result};
use crate::log::read::Events;
use crate::schema::essence;

/// Turns values of kept columns of these types into bytes that are equal only if the values are, and back.
pub(in crate::log) fn kept_converter<'a>(types: impl Iterator<Item = &'a DataType>) -> Result<RowConverter> {
    let fields = types.map(|data_type| SortField::new(essence(data_type).clone()));
    RowConverter::new(fields.collect()).at(|| "keep: this question cannot count by such a column")
}

/// The kept values of some rows as such bytes, unless no column is kept.
pub(in crate::log) fn kept_values(
    events: &Events,
    rows: impl Iterator<Item = usize>,
) -> Result<Option<Rows>> {
    let columns = Vec::from_iter(events.kept().cloned());
    if columns.is_empty() {
        return Ok(None);
    }
    let columns = take_arrays(&columns, &UInt32Array::from_iter_values(rows.map(|row| row as u32)), None)?;
    Ok(Some(kept_converter(columns.iter().map(Array::data_type))?.convert_columns(&columns)?))
}

/// All the times that one sequence of states came with the same kept values.
#[derive(Clone, Copy)]
pub(in crate::log) struct Group<'a> {
    pub(in crate::log) kept: &'a [u8],
    /// The bytes of their keys.
    pub(in crate::log) states: &'a [u8],
    pub(in crate::log) count: i64,
    /// The bytes of its [`SpanTotals`], if it has any.
    pub(in crate::log) spans: &'a [u8],
}

impl<'a> Group<'a> {
    pub(in crate::log) fn state_keys(self) -> impl ExactSizeIterator<Item = Key> + use<'a> {
        self.states.as_chunks().0.iter().map(|&bytes| Key::from_le_bytes(bytes))
    }

    pub(in crate::log) fn span_totals(self) -> Option<SpanTotals> {
        SpanTotals::from_bytes(self.spans)
    }

    /// The same, counted toward the group of its first states.
    pub(super) fn prefix(self, states: usize) -> Self {
        Self { states: &self.states[..states * size_of::<Key>()], spans: &[], ..self }
    }
}

pub(super) struct GroupColumns {
    pub(super) kept: LargeBinaryArray,
    pub(super) states: LargeBinaryArray,
    pub(super) counts: Int64Array,
    spans: LargeBinaryArray,
}

impl GroupColumns {
    pub(super) const TYPES: [DataType; 4] =
        [DataType::LargeBinary, DataType::LargeBinary, DataType::Int64, DataType::LargeBinary];

    pub(super) fn new(groups: &[Group<'_>]) -> Self {
        Self {
            kept: LargeBinaryArray::from_iter_values(groups.iter().map(|group| group.kept)),
            states: LargeBinaryArray::from_iter_values(groups.iter().map(|group| group.states)),
            counts: Int64Array::from_iter_values(groups.iter().map(|group| group.count)),
            spans: LargeBinaryArray::from_iter_values(groups.iter().map(|group| group.spans)),
        }
    }

    pub(super) fn into_arrays(self) -> Vec<ArrayRef> {
        vec![Arc::new(self.kept), Arc::new(self.states), Arc::new(self.counts), Arc::new(self.spans)]
    }

    /// Undoes [`Self::into_arrays`], and returns any arrays that come after those too.
    pub(super) fn from_arrays(arrays: &[ArrayRef]) -> (Self, &[ArrayRef]) {
        let ([kept, states, counts, spans], others) =
            arrays.split_first_chunk().expect("they were made of groups");
        let columns = Self {
            kept: kept.as_binary().clone(),
            states: states.as_binary().clone(),
            counts: counts.as_primitive::<Int64Type>().clone(),
            spans: spans.as_binary().clone(),
        };
        (columns, others)
    }

    #[inline(always)]
    pub(super) fn get(&self, row: usize) -> Group<'_> {
        Group {
            kept: self.kept.value(row),
            states: self.states.value(row),
            count: self.counts.value(row),
            spans: self.spans.value(row),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Group<'_>> {
        (0..self.counts.len()).map(|row| self.get(row))
    }
}
