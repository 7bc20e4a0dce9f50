//! The rows of a state column that are held as keys, until there are enough to compress.

use std::sync::Arc;

use arrow::array::{ArrayRef, UInt16Array};
use arrow::compute::take;

use crate::array::Interner;
use crate::code::Key;
use crate::error::Result;
use crate::file::storage::part_writer::DeclinedRows;

/// The rows of each array that is rebuilt from keys.
const REBUILD_ROWS: usize = 1 << 13;

pub(super) struct KeyWindow {
    pub(super) interner: Interner,
    pub(super) keys: Vec<Key>,
    /// How many rows come before them.
    pub(super) first_row: usize,
    /// How many labels those rows have.
    pub(super) sealed_states: usize,
}

impl KeyWindow {
    pub(super) fn new(interner: Interner) -> Self {
        Self { interner, keys: Vec::new(), first_row: 0, sealed_states: 0 }
    }

    /// Removes the first `rows` keys, which have been written.
    pub(super) fn seal(&mut self, rows: usize) -> Vec<Key> {
        let later = self.keys.split_off(rows);
        self.first_row += rows;
        self.sealed_states = self.interner.list().len();
        std::mem::replace(&mut self.keys, later)
    }

    /// How many rows to rebuild at a time, so that long labels do not fill memory.
    pub(super) fn rebuild_rows(&self) -> usize {
        REBUILD_ROWS.min((1 << 20) / self.interner.list().longest().max(1)).max(1)
    }

    /// Gives back its rows, and then `rest`.
    pub(super) fn decline(&mut self, rest: Option<ArrayRef>) -> Result<Option<DeclinedRows>> {
        let values = Arc::clone(self.interner.labels()?.values());
        let keys = std::mem::take(&mut self.keys);
        let step = self.rebuild_rows();
        self.interner.truncate(self.sealed_states);
        let rebuild = move |start: usize, keys: &[Key]| {
            Ok(take(&values, &UInt16Array::from(keys[start..keys.len().min(start + step)].to_vec()), None)?)
        };
        let arrays = (0..keys.len()).step_by(step).map(move |start| rebuild(start, &keys));
        Ok(Some(DeclinedRows { first_row: self.first_row, arrays: Box::new(arrays.chain(rest.map(Ok))) }))
    }
}
