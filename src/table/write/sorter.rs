//! Puts rows in the order that a file's options declare.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};

use crate::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Place, Result};
use crate::file::{LogKeys, column_index};
use crate::sequence::TableSorter;
use crate::table::folder::schema::{Conversion, convert};

pub(crate) type Sorted = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

/// A stable sort, which spills to disk. If a log's time is text, it becomes a timestamp.
pub(crate) struct Sorter {
    schema: SchemaRef,
    keys: Vec<usize>,
    keeps_categories: bool,
    text_time: Option<usize>,
    /// It starts with the first rows, which show whether times that are text have zones.
    sorter: Option<TableSorter>,
    rows: usize,
}

impl Sorter {
    /// The sorter for some options, unless they declare no order.
    pub(crate) fn new(schema: &SchemaRef, options: &WriteOptions) -> Result<Option<Self>> {
        let keys =
            options.order()?.iter().map(|name| column_index(schema, name)).collect::<Result<Vec<_>>>()?;
        let (log, mut schema) = (options.log()?, Arc::clone(schema));
        let is_text = |&time: &usize| value_type(schema.field(time).data_type()).is_string();
        let text_time = matches!(log, Some(LogKeys { time: Some(_), .. })).then(|| keys[1]).filter(is_text);
        if let Some(time) = text_time {
            schema = with_type(&schema, time, timestamp(false));
        }
        log.iter().try_for_each(|log| log.check(&schema))?;
        let keeps_categories = options.keeps_categories;
        Ok((!keys.is_empty()).then_some(Self {
            schema,
            keys,
            keeps_categories,
            text_time,
            sorter: None,
            rows: 0,
        }))
    }

    /// The sorter for some options, if they declare a log.
    pub(crate) fn for_log(schema: &SchemaRef, options: &WriteOptions) -> Result<Option<Self>> {
        options.log()?.map_or(Ok(None), |_| Self::new(schema, options))
    }

    pub(crate) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let batch = self.text_time.map_or_else(|| Ok(batch.clone()), |time| self.parse(batch, time))?;
        self.rows += batch.num_rows();
        let start = || TableSorter::new(Arc::clone(&self.schema), &self.keys, self.keeps_categories);
        self.sorter.get_or_insert_with(start).push(&batch)
    }

    /// The schema to store the rows with, and the rows. Any of their columns may be a dictionary or not.
    pub(crate) fn finish(self) -> Result<(SchemaRef, Sorted)> {
        Ok((self.schema, Box::new(self.sorter.map(TableSorter::finish).transpose()?.into_iter().flatten())))
    }

    fn parse(&mut self, batch: &RecordBatch, time: usize) -> Result<RecordBatch> {
        let (texts, first_row) = (cast(batch.column(time), &DataType::Utf8)?, self.rows);
        if self.sorter.is_none() {
            let first = (0..texts.len()).find(|&row| texts.is_valid(row)).map(|row| texts.slice(row, 1));
            let has_zone =
                |text: ArrayRef| convert(&text, &timestamp(true), Conversion::Parse, |row| row).is_ok();
            self.schema = with_type(&self.schema, time, timestamp(first.is_some_and(has_zone)));
        }
        let field = self.schema.field(time);
        // A word among dates is the fault, even if the dates are in a form that only the reader of text files knows.
        let is_word =
            |(_, text): &(usize, Option<&str>)| text.is_some_and(|text| !text.contains(char::is_numeric));
        let times = match texts.as_string::<i32>().iter().enumerate().find(is_word) {
            Some((row, Some(word))) => {
                Err(Error::invalid(format_args!("row {}: {word:?} is not a time", first_row + row)))
            }
            _ => convert(&texts, field.data_type(), Conversion::Parse, |row| first_row + row),
        };
        let mut columns = batch.columns().to_vec();
        columns[time] = times.at(|| format!("the time, column {:?}", field.name()))?;
        Ok(RecordBatch::try_new(with_type(batch.schema_ref(), time, field.data_type().clone()), columns)?)
    }
}

fn timestamp(has_zone: bool) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "+00:00".into()))
}

fn with_type(schema: &Schema, column: usize, data_type: DataType) -> SchemaRef {
    let mut fields = schema.fields().to_vec();
    fields[column] = Arc::new(Field::clone(&fields[column]).with_data_type(data_type));
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
}
