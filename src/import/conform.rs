//! Converts the batches of one input to the schema of the whole table, without changing a value.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::SchemaRef;

use crate::error::{Place, Result};
use crate::schema::{Conversion, convert};

/// A batch, whose first row is row `first_row` of its input, under `schema`. Missing columns are NULL.
pub(super) fn conform(
    batch: &RecordBatch,
    schema: &SchemaRef,
    how: Conversion,
    first_row: usize,
) -> Result<RecordBatch> {
    let own = batch.schema_ref().fields();
    // By position where the names agree, so that repeated names keep their own columns.
    let same_names =
        own.iter().map(|field| field.name()).eq(schema.fields().iter().map(|field| field.name()));
    let columns = schema.fields().iter().enumerate().map(|(position, field)| {
        let column =
            if same_names { Some(batch.column(position)) } else { batch.column_by_name(field.name()) };
        let missing = || Ok(new_null_array(field.data_type(), batch.num_rows()));
        column
            .map_or_else(missing, |column| convert(column, field.data_type(), how, |row| first_row + row))
            .at(|| format!("column {:?}", field.name()))
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns.collect::<Result<_>>()?, &options)?)
}
