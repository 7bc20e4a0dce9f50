//! An input in folders named like `day=3`, each of which gives it a column.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::ScalarValue;

use super::{Batches, Input};
use crate::error::Result;
use crate::file::LogKeys;

pub(super) struct PartitionedInput {
    input: Arc<dyn Input>,
    columns: Vec<(FieldRef, ScalarValue)>,
}

impl PartitionedInput {
    /// A column that the input has itself is read from there.
    pub(super) fn new(input: Arc<dyn Input>, folders: &[(String, ScalarValue)]) -> Self {
        let own = input.schema();
        let columns = folders.iter().filter(|(name, _)| own.index_of(name).is_err()).map(|(name, value)| {
            let value = ScalarValue::Dictionary(Box::new(DataType::UInt16), Box::new(value.clone()));
            (Arc::new(Field::new(name, value.data_type(), true)), value)
        });
        Self { columns: columns.collect(), input }
    }
}

fn extended(schema: &Schema, columns: &[(FieldRef, ScalarValue)]) -> SchemaRef {
    let fields = schema.fields().iter().chain(columns.iter().map(|(field, _)| field));
    Arc::new(Schema::new_with_metadata(Vec::from_iter(fields.cloned()), schema.metadata().clone()))
}

impl Input for PartitionedInput {
    fn schema(&self) -> SchemaRef {
        extended(&self.input.schema(), &self.columns)
    }

    fn rows(&self) -> Option<u64> {
        self.input.rows()
    }

    fn is_text(&self) -> bool {
        self.input.is_text()
    }

    fn log(&self) -> Option<LogKeys> {
        self.input.log()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let columns = self.columns.clone();
        Ok(Box::new(self.input.read(target)?.map(move |batch| {
            let (schema, mut arrays, rows) = batch?.into_parts();
            for (_, value) in &columns {
                arrays.push(value.to_array_of_size(rows)?);
            }
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(extended(&schema, &columns), arrays, &options)?)
        })))
    }
}
