//! Rows of an answer that each start at some row of an entity, and helpers that make columns of them.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, LargeListArray, UInt32Array};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{cast, take};
use arrow::datatypes::Field;

use super::columns::list_of;
use super::work::AnswerRows;
use crate::error::{Error, Result};
use crate::log::read::{Events, Role};

/// Things that were found in some events, such as matches or runs.
pub(in crate::log) struct Findings<D> {
    pub(in crate::log) events: Events,
    /// For each, the piece of the events that it is in, and its first row.
    pub(in crate::log) starts: Vec<(usize, usize)>,
    /// Whatever else the question knows of them.
    pub(in crate::log) details: D,
}

impl<D: 'static> AnswerRows for Findings<D> {
    fn len(&self) -> usize {
        self.starts.len()
    }
}

impl<D> Findings<D> {
    pub(in crate::log) fn first_rows(&self) -> impl Iterator<Item = usize> {
        self.starts.iter().map(|&(_, row)| row)
    }

    pub(in crate::log) fn entity(&self, key: usize) -> Result<ArrayRef> {
        pick(&self.events.entities[key], self.starts.iter().map(|&(piece, _)| piece))
    }

    /// A column's value at each first row.
    pub(in crate::log) fn first(&self, role: Role) -> Result<ArrayRef> {
        pick(self.events.values(role)?, self.first_rows())
    }

    pub(in crate::log) fn first_state(&self) -> Result<ArrayRef> {
        self.events.states(self.first_rows())
    }

    pub(in crate::log) fn first_time(&self) -> Result<ArrayRef> {
        self.first(Role::Time)
    }

    pub(in crate::log) fn first_kept(&self, column: usize) -> Result<ArrayRef> {
        self.first(Role::Kept(column))
    }
}

pub(in crate::log) fn pick(
    values: &ArrayRef,
    positions: impl IntoIterator<Item = usize>,
) -> Result<ArrayRef> {
    Ok(take(values, &UInt32Array::from_iter_values(positions.into_iter().map(|at| at as u32)), None)?)
}

pub(in crate::log) fn integers(values: impl IntoIterator<Item = usize>) -> Result<ArrayRef> {
    Ok(Arc::new(Int64Array::from_iter_values(values.into_iter().map(|value| value as i64))))
}

/// The items as lists of these lengths.
pub(in crate::log) fn lists(items: ArrayRef, lengths: impl IntoIterator<Item = usize>) -> Result<ArrayRef> {
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    let large = LargeListArray::try_new(item, OffsetBuffer::from_lengths(lengths), items, None)?;
    let too_long = |_| Error::limit(format_args!("a list has at most {} items", i32::MAX));
    cast(&large, &list_of(&large.value_type())).map_err(too_long)
}
