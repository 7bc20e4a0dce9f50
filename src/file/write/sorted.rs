//! Checks that rows arrive in the order that the file is going to declare.

use arrow::array::RecordBatch;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::Schema;
use arrow::row::{OwnedRow, RowConverter, SortField};

use crate::array::value_type;
use crate::error::{Error, Result};

pub(super) struct OrderCheck {
    columns: Vec<usize>,
    converter: RowConverter,
    last: Option<OwnedRow>,
}

impl OrderCheck {
    pub(super) fn new(schema: &Schema, columns: Vec<usize>) -> Result<Self> {
        let options = SortOptions { descending: false, nulls_first: false };
        let values = |column: usize| value_type(schema.field(column).data_type()).clone();
        let field = |&column: &usize| SortField::new_with_options(values(column), options);
        Ok(Self { converter: RowConverter::new(columns.iter().map(field).collect())?, columns, last: None })
    }

    pub(super) fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Checks the next batch, which starts at `first_row`.
    pub(super) fn check(&mut self, batch: &RecordBatch, first_row: usize) -> Result<()> {
        if self.columns.is_empty() {
            return Ok(());
        }
        let values =
            |&column: &usize| cast(batch.column(column), value_type(batch.column(column).data_type()));
        let rows = self
            .converter
            .convert_columns(&self.columns.iter().map(values).collect::<Result<Vec<_>, _>>()?)?;
        let mut last = self.last.as_ref().map(OwnedRow::row);
        for (row, key) in (first_row..).zip(&rows) {
            if last.replace(key).is_some_and(|last| last > key) {
                return Err(Error::invalid(format_args!("row {row} is out of the declared sort order")));
            }
        }
        self.last = last.map(|row| row.owned());
        Ok(())
    }
}
