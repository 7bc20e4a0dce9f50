//! Makes timestamps of a log's times if they are text, which would not sort as they do.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};

use crate::error::{Error, Place, Result};
use crate::schema::{Conversion, convert};

pub(super) struct TextTimes {
    column: usize,
    /// The first rows show whether the times have zones.
    has_zone: Option<bool>,
    rows_so_far: usize,
}

impl TextTimes {
    pub(super) fn new(column: usize) -> Self {
        Self { column, has_zone: None, rows_so_far: 0 }
    }

    /// The schema, with timestamps in place of the text.
    pub(super) fn retype(&self, schema: &Schema) -> SchemaRef {
        let mut fields = schema.fields().to_vec();
        let data_type = timestamp(self.has_zone == Some(true));
        fields[self.column] = Arc::new(Field::clone(&fields[self.column]).with_data_type(data_type));
        Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
    }

    /// The same for the next batch.
    pub(super) fn parse(&mut self, batch: &RecordBatch) -> Result<RecordBatch> {
        let texts = cast(batch.column(self.column), &DataType::Utf8)?;
        let first_row = self.rows_so_far;
        self.rows_so_far += texts.len();
        let has_zone = *self.has_zone.get_or_insert_with(|| {
            let first = (0..texts.len()).find(|&row| texts.is_valid(row)).map(|row| texts.slice(row, 1));
            first.is_some_and(|text: ArrayRef| {
                convert(&text, &timestamp(true), Conversion::Parse, |row| row).is_ok()
            })
        });
        // A word among dates is the fault, even if the dates are in a form that only the reader of text files knows.
        let is_word =
            |(_, text): &(usize, Option<&str>)| text.is_some_and(|text| !text.contains(char::is_numeric));
        let times = match texts.as_string::<i32>().iter().enumerate().find(is_word) {
            Some((row, Some(word))) => {
                Err(Error::invalid(format_args!("row {}: {word:?} is not a time", first_row + row)))
            }
            _ => convert(&texts, &timestamp(has_zone), Conversion::Parse, |row| first_row + row),
        };
        let name = batch.schema_ref().field(self.column).name();
        let mut columns = batch.columns().to_vec();
        columns[self.column] = times.at(|| format!("the time, column {name:?}"))?;
        Ok(RecordBatch::try_new(self.retype(batch.schema_ref()), columns)?)
    }
}

fn timestamp(has_zone: bool) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "+00:00".into()))
}
