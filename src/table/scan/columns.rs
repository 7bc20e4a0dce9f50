//! The columns of a table, as one of its files gives them.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::compute::kernels::numeric::add_wrapping;
use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;

use super::conditions::{PhysicalRef, constant_value, with_constants};
use super::piece::Piece;
use super::reading::Reading;
use crate::array::{Coded, Coding};
use crate::error::{Error, Place};
use crate::file::{ARRIVAL, Cursor, RowSet, WindowBatches, coded_rows, column_near};
use crate::schema::{Conversion, convert, essence};
use crate::table::folder::arrival::{FileArrival, StoredArrival};
use crate::table::folder::store::StoredFile;
use crate::table::folder::table_file::TableFile;

/// Where the values of a column come from.
pub(super) enum ColumnOrigin {
    /// This column of the file.
    Stored(usize),
    /// A folder's name, or the lack of the column.
    Constant(ScalarValue),
    /// Row numbers, of which the file's first row has this one.
    Numbers(usize),
    /// This hidden column of the file, plus an offset. No filter may take the stored values for the table's.
    Arrivals { index: usize, offset: i64 },
}

/// Arrays that were decoded for a filter and need not be decoded again, by column.
pub(super) type DecodedColumns = HashMap<usize, Vec<ArrayRef>>;

pub(super) struct FileColumns {
    pub(super) stored: StoredFile,
    /// The whole table's.
    pub(super) schema: SchemaRef,
    pub(super) origins: Vec<ColumnOrigin>,
    pub(super) batch_rows: usize,
    conversion: Conversion,
}

impl FileColumns {
    pub(super) fn new(
        reading: &Reading,
        piece: &Piece,
        stored: StoredFile,
        batch_rows: usize,
    ) -> Result<Self> {
        let schema = Arc::clone(reading.schema.table_schema());
        let first_number = reading.schema.schema_without_virtual_columns().fields().len();
        let origin = |column: usize| {
            let field = schema.field(column);
            if column >= first_number && field.name() == ARRIVAL {
                return Ok(arrivals(piece.file.place.arrival, &stored));
            }
            if column >= first_number {
                return Ok(ColumnOrigin::Numbers(if reading.is_row_id(column) {
                    piece.first_row
                } else {
                    0
                }));
            }
            match column_near(&stored.file.footer.schema, column, field.name()) {
                Some((index, _)) if !reading.is_partition(column) => Ok(ColumnOrigin::Stored(index)),
                _ => constant(reading, &piece.file, &stored, column).map(ColumnOrigin::Constant),
            }
        };
        let origins =
            (0..schema.fields().len()).map(origin).collect::<Result<_>>().at(|| &stored.file.name)?;
        Ok(Self { stored, schema, origins, batch_rows, conversion: reading.conversion })
    }

    /// The expression with a literal in place of each column that is constant in this file.
    pub(super) fn with_constants(&self, expr: &PhysicalRef) -> Result<PhysicalRef> {
        with_constants(expr, |column| match &self.origins[column.index()] {
            ColumnOrigin::Constant(value) => Some(value),
            _ => None,
        })
    }

    /// The position in the file of a stored column.
    pub(super) fn stored_index(&self, column: usize) -> Option<usize> {
        match self.origins[column] {
            ColumnOrigin::Stored(index) => Some(index),
            _ => None,
        }
    }

    /// The position in the file of the pages that a column is read from.
    pub(super) fn paged_index(&self, column: usize) -> Option<usize> {
        match self.origins[column] {
            ColumnOrigin::Arrivals { index, .. } => Some(index),
            _ => self.stored_index(column),
        }
    }

    /// The type to decode a stored column as: the table's if that is a form of the file's, or else the file's.
    pub(super) fn decoded_type(&self, column: usize, index: usize) -> &DataType {
        let [wanted, own] =
            [self.schema.field(column), self.stored.file.footer.schema.field(index)].map(Field::data_type);
        if essence(own) == essence(wanted) { wanted } else { own }
    }

    /// Decoded values of a column in the table's type, unless one of them does not fit it.
    pub(super) fn converted(&self, column: usize, values: &ArrayRef) -> Option<ArrayRef> {
        convert(values, self.schema.field(column).data_type(), self.conversion, |row| row).ok()
    }

    /// Whether the rows of a column may be read as keys or runs.
    pub(super) fn is_coded(&self, column: usize) -> bool {
        match self.origins[column] {
            ColumnOrigin::Stored(index) => self.stored.file.footer.columns[index].is_coded(),
            ColumnOrigin::Constant(_) => true,
            ColumnOrigin::Numbers(_) | ColumnOrigin::Arrivals { .. } => false,
        }
    }

    /// Reads `rows`, which are not empty and lie in one window. With `keeps_codes`, keys and runs stay as they are,
    /// and a batch of nothing else is larger.
    pub(super) async fn read(
        &self,
        columns: &[usize],
        rows: &RowSet,
        mut decoded: DecodedColumns,
        keeps_codes: bool,
    ) -> Result<WindowBatches> {
        let undecoded = columns.iter().filter(|column| !decoded.contains_key(column));
        let to_load: Vec<(usize, DataType)> = undecoded
            .filter_map(|&column| {
                self.paged_index(column).map(|index| (index, self.decoded_type(column, index).clone()))
            })
            .collect();
        let len = rows.len();
        let batch_rows = self.batch_rows;
        let mut loaded = self.stored.cursors(&to_load, rows, batch_rows, keeps_codes).await?.into_iter();
        let mut cursors = Vec::new();
        for &column in columns {
            cursors.extend(match (decoded.remove(&column), &self.origins[column]) {
                (Some(arrays), _) => Some(Cursor::over(arrays.into_iter().map(Coded::from))),
                (None, ColumnOrigin::Numbers(first)) => Some(numbers(rows, *first, batch_rows)),
                (None, ColumnOrigin::Constant(value)) => {
                    Some(Cursor::over(std::iter::repeat(match keeps_codes {
                        true => {
                            Coded { values: value.to_array()?, layout: Coding::Runs(vec![len as u32].into()) }
                        }
                        false => value.to_array_of_size(batch_rows.min(len))?.into(),
                    })))
                }
                (None, &ColumnOrigin::Arrivals { offset, .. }) => loaded.next().map(|cursor| {
                    let offset = Int64Array::new_scalar(offset);
                    cursor.map(move |stored, _| Ok(add_wrapping(&stored.expand()?, &offset)?.into()))
                }),
                (None, &ColumnOrigin::Stored(index)) => {
                    loaded.next().map(|cursor| self.converting(cursor, column, index, rows))
                }
            });
        }
        let most = if keeps_codes { coded_rows(batch_rows) } else { batch_rows };
        Ok(WindowBatches::new(Arc::new(self.schema.project(columns)?), cursors, len, most))
    }

    fn converting(&self, cursor: Cursor, column: usize, index: usize, rows: &RowSet) -> Cursor {
        let to = self.schema.field(column).data_type();
        let how = self.conversion;
        if to == self.decoded_type(column, index) {
            return cursor;
        }
        let to = to.clone();
        let rows = rows.clone();
        let row_of =
            move |position| rows.ranges().iter().cloned().flatten().nth(position).unwrap_or_default();
        cursor.map(move |values, start| {
            Ok(convert(&values.expand()?, &to, how, |position| row_of(start + position))?.into())
        })
    }
}

fn arrivals(arrival: FileArrival, stored: &StoredFile) -> ColumnOrigin {
    let offset = arrival.offset();
    match stored.file.footer.schema.index_of(ARRIVAL) {
        Ok(index) if arrival.stored != StoredArrival::Nothing => ColumnOrigin::Arrivals { index, offset },
        _ => ColumnOrigin::Constant(offset.into()),
    }
}

/// The value of a column that a file does not store.
fn constant(reading: &Reading, file: &TableFile, stored: &StoredFile, column: usize) -> Result<ScalarValue> {
    let schema = reading.schema.table_schema();
    let own = &stored.file.footer.schema;
    let field = schema.field(column);
    let name = schema.field(column).name();
    let value = match (file.folder_value(name), &reading.adapters) {
        (Some(value), _) => value.clone(),
        (None, Some(adapters)) => {
            let adapter = adapters.create(Arc::clone(schema), Arc::clone(own))?;
            constant_value(&adapter.rewrite(Arc::new(Column::new(name, column)))?).ok_or_else(|| {
                Error::invalid(format_args!("it has no column {name:?}, and the adapter gives no constant"))
            })?
        }
        (None, None) => ScalarValue::Null,
    };
    match value.is_null() {
        true if field.is_nullable() => ScalarValue::try_new_null(field.data_type()),
        true => Err(Error::invalid(format_args!("it has no column {name:?}, which may not be NULL")).into()),
        false => value.cast_to(field.data_type()),
    }
}

fn numbers(rows: &RowSet, first: usize, batch_rows: usize) -> Cursor {
    let mut numbers = rows.ranges().to_vec().into_iter().flatten().map(move |row| (first + row) as i64);
    let batches =
        (0..rows.len().div_ceil(batch_rows)).map(move |_| Vec::from_iter(numbers.by_ref().take(batch_rows)));
    Cursor::over(batches.map(|numbers| Coded::from(Arc::new(Int64Array::from(numbers)) as ArrayRef)))
}
