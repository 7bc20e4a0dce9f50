//! Finds the runs of one state.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch, UInt64Array, new_empty_array};
use arrow::compute::kernels::numeric::sub;
use arrow::compute::{CastOptions, cast, cast_with_options, concat, nullif, take};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::plan_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};

use super::input::{Batches, Input};
use super::source::Source;
use super::steps::Steps;
use crate::array::value_type;
use crate::code::Key;

const OWN_NAMES: [&str; 6] = ["state", "first_row", "rows", "start", "end", "duration"];

pub(super) fn schema(source: &Source) -> Result<SchemaRef> {
    let [state, first_row, rows, start, end, length] = OWN_NAMES;
    let mut fields = vec![
        Field::new(state, value_type(&source.state_type).clone(), true),
        Field::new(first_row, DataType::Int64, false),
        Field::new(rows, DataType::Int64, false),
    ];
    if let Some(by) = &source.by {
        let name = if OWN_NAMES.contains(&by.name().as_str()) { "by" } else { by.name() };
        fields.push(by.as_ref().clone().with_name(name));
    }
    if let Some(time) = &source.time {
        let (name, data_type) = (time.name(), time.data_type());
        let none = new_empty_array(data_type);
        let duration = duration(&none, &none).map_err(|_| {
            plan_datafusion_err!("time must be a timestamp, a date or a number, but {name:?} is {data_type}")
        })?;
        fields.extend([start, end].map(|name| Field::new(name, data_type.clone(), true)));
        fields.push(Field::new(length, duration.data_type().clone(), true));
    }
    Ok(Arc::new(Schema::new(fields)))
}

/// Integers of any width are subtracted as `Int64`, since time may run backwards.
fn duration(start: &ArrayRef, end: &ArrayRef) -> Result<ArrayRef> {
    if !start.data_type().is_integer() {
        return Ok(sub(end, start)?);
    }
    let options = CastOptions { safe: false, ..CastOptions::default() };
    let [start, end] = [start, end].map(|times| cast_with_options(times, &DataType::Int64, &options));
    Ok(sub(&end?, &start?)?)
}

pub(super) fn find(input: &Input, schema: SchemaRef, context: Arc<TaskContext>) -> Result<Batches> {
    let mut runs = Runs { steps: Steps::new(input)?, schema, has_by: input.has_by, rows: 0, open: None };
    let batches = input.whole(context)?.map_ok(Some).chain(stream::once(std::future::ready(Ok(None))));
    let ended = batches.map(move |batch| match batch? {
        Some(batch) => runs.read(&batch),
        None => runs.finish(),
    });
    Ok(ended.try_filter_map(|batch| std::future::ready(Ok(batch))).boxed())
}

/// The run that the rows so far have not ended.
struct Open {
    key: Key,
    first_row: i64,
    /// The values in its first row: the state, then `by` and `time` where they are given.
    values: Vec<ArrayRef>,
}

struct Runs {
    steps: Steps,
    schema: SchemaRef,
    has_by: bool,
    rows: i64,
    open: Option<Open>,
}

impl Runs {
    /// The runs that a batch ends.
    fn read(&mut self, batch: &RecordBatch) -> Result<Option<RecordBatch>> {
        self.steps.read(batch)?;
        let (mut entity_starts, mut last) =
            (self.steps.entity_starts.iter().peekable(), self.open.as_ref().map(|open| open.key));
        let (mut starts, mut starts_entity) = (Vec::new(), Vec::new());
        for (row, &key) in self.steps.keys.iter().enumerate() {
            let is_new_entity = entity_starts.next_if_eq(&&row).is_some();
            if last.replace(key) != Some(key) || is_new_entity {
                starts.push(row as u64);
                starts_entity.push(is_new_entity);
            }
        }
        let mut first_rows: Vec<i64> = starts.iter().map(|&row| self.rows + row as i64).collect();
        self.rows += batch.num_rows() as i64;
        let (Some(key), Some(&first_row)) = (last, first_rows.last()) else { return Ok(None) };

        let starts = UInt64Array::from(starts);
        let plain = |column: &ArrayRef| cast(&take(column, &starts, None)?, value_type(column.data_type()));
        let mut values = batch.columns().iter().map(plain).collect::<Result<Vec<_>, _>>()?;
        let last_values = values.iter().map(|column| column.slice(column.len() - 1, 1)).collect();
        match self.open.replace(Open { key, first_row, values: last_values }) {
            Some(open) => {
                first_rows.insert(0, open.first_row);
                let joined = open.values.iter().zip(&values).map(|(open, rest)| concat(&[open, rest]));
                values = joined.collect::<Result<_, _>>()?;
            }
            None => drop(starts_entity.remove(0)),
        }
        self.table(&values, &first_rows, starts_entity).map(Some)
    }

    /// The last run, which the end of the table ends.
    fn finish(&mut self) -> Result<Option<RecordBatch>> {
        let Some(open) = self.open.take() else { return Ok(None) };
        let twice = open.values.iter().map(|value| concat(&[value, value])).collect::<Result<Vec<_>, _>>()?;
        self.table(&twice, &[open.first_row, self.rows], vec![true]).map(Some)
    }

    /// All but the last of the runs that start at `first_rows` with `values`.
    fn table(&self, values: &[ArrayRef], first_rows: &[i64], ends_entity: Vec<bool>) -> Result<RecordBatch> {
        let (runs, (by, time)) = (ends_entity.len(), values[1..].split_at(self.has_by.into()));
        let mut columns: Vec<ArrayRef> = vec![
            values[0].slice(0, runs),
            Arc::new(Int64Array::from(first_rows[..runs].to_vec())),
            Arc::new(Int64Array::from_iter_values(first_rows.windows(2).map(|pair| pair[1] - pair[0]))),
        ];
        columns.extend(by.iter().map(|by| by.slice(0, runs)));
        if let [time] = time {
            let start = time.slice(0, runs);
            let end = nullif(&time.slice(1, runs), &BooleanArray::from(ends_entity))?;
            let duration = duration(&start, &end)?;
            columns.extend([start, end, duration]);
        }
        Ok(RecordBatch::try_new(Arc::clone(&self.schema), columns)?)
    }
}
