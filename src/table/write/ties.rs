//! Finds the rows of a sorted stream that have the same keys as the row before them.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::compute::cast;

use crate::array::value_type;
use crate::error::Result;
use crate::log::compare_rows;
use crate::table::folder::arrival::LAST_RANK;

/// Gives each row its *rank*: how many rows before it have its keys. NULL equals NULL.
#[derive(Default)]
pub(crate) struct TieCounter {
    /// The keys of the last batch, and the rank of its last row.
    last: Option<(Vec<ArrayRef>, i64)>,
}

impl TieCounter {
    /// The ranks of the next rows, given one or more columns of keys.
    pub(crate) fn ranks<'a>(&mut self, keys: impl Iterator<Item = &'a ArrayRef>) -> Result<Arc<Int64Array>> {
        let keys = keys.map(|key| cast(key, value_type(key.data_type()))).collect::<Result<Vec<_>, _>>()?;
        let rows = keys[0].len();
        let mut rank = match &self.last {
            Some((last, rank)) if rows > 0 && compare_rows(last, &keys)?(last[0].len() - 1, 0).is_eq() => {
                LAST_RANK.min(rank + 1)
            }
            _ => 0,
        };
        let compare = compare_rows(&keys, &keys)?;
        let ranks = Int64Array::from_iter_values((0..rows).map(|row| {
            if row > 0 {
                rank = if compare(row - 1, row).is_eq() { LAST_RANK.min(rank + 1) } else { 0 };
            }
            rank
        }));
        if rows > 0 {
            self.last = Some((keys, rank));
        }
        Ok(Arc::new(ranks))
    }
}
