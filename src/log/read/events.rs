//! Rows as a question sees them.

use std::ops::{Deref, Range};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt16Array, UInt32Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::take;
use arrow::datatypes::{UInt16Type, UInt32Type};

use super::plan::Role;
use super::test_keys::{TestKey, TestSet};
use crate::code::Key;
use crate::error::{Error, Result};
use crate::log::sort::EntityRows;

/// What a column of a lane's rows holds.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum RowSlot {
    StateKeys,
    TestKeys,
    Values(Role),
}

/// What keys stand for. Later rows may bring more of them.
#[derive(Clone)]
pub(in crate::log) struct KeyMeanings {
    /// The label of each state key.
    pub(in crate::log) labels: ArrayRef,
    /// The tests that each test key meets.
    pub(in crate::log) tests: Arc<Vec<TestSet>>,
}

/// Some rows of a lane, with the columns that the question asked for. A session counts as an entity, whose last key is
/// its number. An entity's rows that have no time come after all its others.
#[derive(Clone)]
pub(in crate::log) struct Events {
    pub(super) rows: EntityRows,
    pub(super) slots: Arc<[RowSlot]>,
    pub(in crate::log) meanings: KeyMeanings,
    /// Whether its first entity is the last of the rows before.
    pub(in crate::log) continues: bool,
}

impl Deref for Events {
    type Target = EntityRows;

    fn deref(&self) -> &EntityRows {
        &self.rows
    }
}

impl Events {
    fn column(&self, slot: RowSlot) -> Result<&ArrayRef> {
        let position = self.slots.iter().position(|&own| own == slot);
        let unread =
            || Error::invalid(format_args!("a question uses {slot:?}, which it did not ask to read"));
        position.map(|position| &self.rows.columns[position]).ok_or_else(unread)
    }

    pub(in crate::log) fn state_keys(&self) -> Result<&[Key]> {
        Ok(self.column(RowSlot::StateKeys)?.as_primitive::<UInt16Type>().values())
    }

    pub(in crate::log) fn test_keys(&self) -> Result<&[TestKey]> {
        Ok(self.column(RowSlot::TestKeys)?.as_primitive::<UInt32Type>().values())
    }

    pub(in crate::log) fn values(&self, role: Role) -> Result<&ArrayRef> {
        self.column(RowSlot::Values(role))
    }

    /// The states of some rows, in whichever form they were read.
    pub(in crate::log) fn states(&self, rows: impl Iterator<Item = usize>) -> Result<ArrayRef> {
        if self.slots.contains(&RowSlot::StateKeys) {
            let keys = self.state_keys()?;
            return Ok(take(
                &self.meanings.labels,
                &UInt16Array::from_iter_values(rows.map(|row| keys[row])),
                None,
            )?);
        }
        Ok(take(self.values(Role::State)?, &UInt32Array::from_iter_values(rows.map(|row| row as u32)), None)?)
    }

    pub(in crate::log) fn times(&self) -> Result<&ArrayRef> {
        self.values(Role::Time)
    }

    /// All the kept columns that are read.
    pub(in crate::log) fn kept(&self) -> impl Iterator<Item = &ArrayRef> {
        let columns = self.slots.iter().zip(&self.rows.columns);
        columns.filter(|(slot, _)| matches!(slot, RowSlot::Values(Role::Kept(_)))).map(|(_, column)| column)
    }

    fn with_rows(&self, rows: EntityRows) -> Self {
        Self { rows, slots: Arc::clone(&self.slots), meanings: self.meanings.clone(), continues: false }
    }

    /// Some of its rows, unless the range is empty.
    pub(in crate::log) fn slice(&self, rows: Range<usize>) -> Option<Self> {
        self.rows.slice(rows).map(|rows| self.with_rows(rows))
    }

    /// Some of its rows, which ascend, unless there are none.
    pub(in crate::log) fn take(&self, rows: impl Into<ScalarBuffer<u32>>) -> Result<Option<Self>> {
        Ok(self.rows.take(&rows.into())?.map(|rows| self.with_rows(rows)))
    }

    /// Its rows after any earlier ones.
    pub(in crate::log) fn after(self, earlier: Option<Self>) -> Result<Self> {
        let Some(earlier) = earlier else { return Ok(self) };
        Ok(Self { rows: EntityRows::concat(&[earlier.rows, self.rows])?, continues: false, ..self })
    }
}
