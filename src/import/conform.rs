//! Converts the batches of one input to the schema of the whole table, without changing a value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions, make_comparator, new_null_array};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Field, SchemaRef};
use arrow::util::display::array_value_to_string;

use crate::error::{Error, Place, Result};
use crate::table::essence;

/// A type that holds the values of two numeric or two temporal types.
pub(super) fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    match (essence(a), essence(b)) {
        (a, b) if a.is_unsigned_integer() && b.is_unsigned_integer() => Some(UInt64),
        (a, b) if a.is_integer() && b.is_integer() => {
            Some(if [a, b].contains(&&UInt64) { UInt64 } else { Int64 })
        }
        (a, b) if [a, b].iter().all(|t| t.is_integer() || t.is_floating()) => Some(Float64),
        (Timestamp(a, zone), Timestamp(b, other)) if zone.is_some() == other.is_some() => {
            Some(Timestamp(*a.max(b), zone.clone()))
        }
        (Date32, stamp @ Timestamp(_, None)) | (stamp @ Timestamp(_, None), Date32) => Some(stamp.clone()),
        _ => None,
    }
}

/// A batch, whose first row is row `first_row` of its input, under `schema`. Missing columns are NULL.
pub(super) fn conform(batch: &RecordBatch, schema: &SchemaRef, first_row: usize) -> Result<RecordBatch> {
    let own = batch.schema_ref().fields();
    // By position where the names agree, so that repeated names keep their own columns.
    let same_names =
        own.iter().map(|field| field.name()).eq(schema.fields().iter().map(|field| field.name()));
    let columns = schema.fields().iter().enumerate().map(|(position, field)| {
        let column =
            if same_names { Some(batch.column(position)) } else { batch.column_by_name(field.name()) };
        let missing = || Ok(new_null_array(field.data_type(), batch.num_rows()));
        column
            .map_or_else(missing, |column| convert(column, field, first_row))
            .at(|| format!("column {:?}", field.name()))
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_>>()?, &options)?)
}

fn convert(column: &ArrayRef, field: &Field, first_row: usize) -> Result<ArrayRef> {
    let (from, to) = (column.data_type(), field.data_type());
    // The cast would keep the instant, and so change the time of day that the column shows.
    if let (DataType::Timestamp(_, Some(_)), DataType::Timestamp(_, None)) = (essence(from), essence(to)) {
        return Err(Error::invalid("its times have a zone, but those of the table have none"));
    }
    let converted = cast(column, to)?;
    if essence(from) == essence(to) || from.is_null() {
        return Ok(converted);
    }
    let back = cast(&converted, from)?;
    let compare = make_comparator(column, &back, SortOptions::default())?;
    match (0..column.len()).find(|&row| compare(row, row).is_ne()) {
        None => Ok(converted),
        Some(row) => {
            let value = array_value_to_string(column, row)?;
            Err(Error::invalid(format_args!(
                "row {}: {value:?} is not a value of type {to}",
                first_row + row
            )))
        }
    }
}
