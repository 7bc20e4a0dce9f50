//! Checks that rows arrive in the order that the file is going to declare.

use std::cmp::Ordering;
use std::ops::Range;

use arrow::array::{ArrayRef, RecordBatch, make_comparator};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::Schema;

use super::options::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Result};
use crate::file::layout::log::LogKeys;
use crate::file::layout::schema::column_index;

pub(super) struct OrderCheck {
    /// The columns that all rows so far ascend by.
    pub(super) columns: Vec<usize>,
    pub(super) log: Option<LogKeys>,
    /// How often the first of them has changed.
    pub(super) changes: usize,
    /// Whether a row out of order only drops the column at fault and those after it.
    is_a_guess: bool,
    /// The values of the last row so far.
    last: Vec<ArrayRef>,
}

impl OrderCheck {
    pub(super) fn new(schema: &Schema, options: &WriteOptions) -> Result<Self> {
        let log = options.log()?;
        log.iter().try_for_each(|log| log.check(schema))?;
        let columns =
            options.order()?.iter().map(|name| column_index(schema, name)).collect::<Result<_>>()?;
        let is_a_guess = options.order_is_a_guess && log.is_none();
        Ok(Self { columns, log, changes: 0, is_a_guess, last: Vec::new() })
    }

    /// Checks the next batch, which is not empty and starts at `first_row`.
    pub(super) fn check(&mut self, batch: &RecordBatch, first_row: usize) -> Result<()> {
        let values =
            |&column: &usize| cast(batch.column(column), value_type(batch.column(column).data_type()));
        let values = self.columns.iter().map(values).collect::<Result<Vec<_>, _>>()?;
        let rows = batch.num_rows();
        let last =
            std::mem::replace(&mut self.last, values.iter().map(|all| all.slice(rows - 1, 1)).collect());
        self.compare([&last, &values], 0..1, first_row)?;
        self.compare([&values, &values], 1..rows, first_row)
    }

    /// Compares each of the `rows` of `later` with the row before it in `earlier`, or row 0 with row 0.
    fn compare(
        &mut self,
        [earlier, later]: [&[ArrayRef]; 2],
        rows: Range<usize>,
        first_row: usize,
    ) -> Result<()> {
        let options = SortOptions { descending: false, nulls_first: false };
        let comparators = earlier.iter().zip(later).map(|(a, b)| make_comparator(a, b, options));
        let comparators = comparators.collect::<Result<Vec<_>, _>>()?;
        for row in rows {
            let orders = comparators.iter().map(|compare| compare(row.saturating_sub(1), row));
            match orders.take(self.columns.len()).enumerate().find(|(_, order)| order.is_ne()) {
                Some((rank, Ordering::Greater)) if self.is_a_guess => self.columns.truncate(rank),
                Some((_, Ordering::Greater)) => return Err(self.out_of_order(first_row + row)),
                Some((0, _)) => self.changes += 1,
                _ => {}
            }
        }
        Ok(())
    }

    fn out_of_order(&self, row: usize) -> Error {
        match &self.log {
            Some(log) => Error::invalid(format_args!("row {row} is out of the order of a log with {log}")),
            None => Error::invalid(format_args!("row {row} is out of the declared sort order")),
        }
    }
}
