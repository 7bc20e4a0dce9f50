//! Puts whole rows in the order that a file's options declare.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::Batches;
use super::flatten::Flattener;
use super::text_times::TextTimes;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::Result;
use crate::file::column_index;
use crate::log::sort::{SortedInput, Sorter, iterate};
use crate::log::workspace::Workspace;

/// Larger batches are taken, and given, in slices of this many rows.
const SLICE_ROWS: usize = 1 << 13;

/// Batches whose rows are already in that order.
#[cfg(feature = "datafusion")]
pub(crate) struct SortedBatches {
    pub(crate) batches: Batches,
    /// About how much memory they take from the first until the last has been read.
    pub(crate) open_bytes: usize,
}

/// A stable sort in ascending order, with NULLs last, which spills to disk. If a log's time is text, it becomes a
/// timestamp.
pub(crate) struct TableSorter {
    text_times: Option<TextTimes>,
    flattener: Flattener,
    sorter: Sorter,
    /// Their rows come after the sorter's.
    sorted_inputs: Vec<SortedInput>,
}

impl TableSorter {
    /// The sorter for some options, unless they declare no order.
    pub(crate) fn new(
        schema: &SchemaRef,
        options: &WriteOptions,
        workspace: &Arc<Workspace>,
    ) -> Result<Option<Self>> {
        let keys =
            options.order()?.iter().map(|name| column_index(schema, name)).collect::<Result<Vec<_>>>()?;
        let Some((&by, others)) = keys.split_first() else { return Ok(None) };
        let is_text = |&time: &usize| value_type(schema.field(time).data_type()).is_string();
        let text_times = options.time.as_ref().map(|_| others[0]).filter(is_text).map(TextTimes::new);
        let schema = text_times.as_ref().map_or_else(|| Arc::clone(schema), |times| times.retype(schema));
        options.log()?.iter().try_for_each(|log| log.check(&schema))?;
        // Flat rows have the entity apart from their other columns.
        let order = others.iter().filter(|&&key| key != by).map(|&key| key - usize::from(key > by));
        Ok(Some(Self {
            text_times,
            flattener: Flattener::new(schema, by, options.keeps_categories),
            sorter: Sorter::new(workspace, order.collect()),
            sorted_inputs: Vec::new(),
        }))
    }

    pub(crate) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let batch = match &mut self.text_times {
            Some(times) if batch.num_rows() > 0 => &times.parse(batch)?,
            _ => batch,
        };
        for start in (0..batch.num_rows()).step_by(SLICE_ROWS) {
            let slice = batch.slice(start, SLICE_ROWS.min(batch.num_rows() - start));
            self.sorter.push(self.flattener.flatten(&slice)?)?;
        }
        Ok(())
    }

    /// Adds its last rows, which are merged as they are read, and not sorted.
    #[cfg(feature = "datafusion")]
    pub(crate) fn merge(&mut self, inputs: Vec<SortedBatches>) -> Result<()> {
        use futures::{StreamExt, stream};

        if self.text_times.is_some() || self.flattener.has_categoricals() {
            return inputs
                .into_iter()
                .flat_map(|input| input.batches)
                .try_for_each(|batch| self.push(&batch?));
        }
        let by = self.flattener.by;
        self.sorted_inputs.extend(inputs.into_iter().map(|SortedBatches { batches, open_bytes }| {
            let batches = batches.filter(|batch| !batch.as_ref().is_ok_and(|batch| batch.num_rows() == 0));
            let rows = batches.map(move |batch| super::flatten::flatten(&batch?, by));
            SortedInput { rows: stream::iter(rows).boxed(), open_bytes }
        }));
        Ok(())
    }

    /// The schema to store the rows with, and the rows. Any of their columns may be a dictionary or not.
    pub(crate) fn finish(self) -> (SchemaRef, Batches) {
        let Self { text_times, mut flattener, sorter, sorted_inputs } = self;
        if let Some(times) = text_times {
            flattener.schema = times.retype(&flattener.schema);
        }
        let slices = iterate(sorter.finish_with(sorted_inputs)).flat_map(|rows| match rows {
            Ok(rows) => rows.into_slices(SLICE_ROWS).map(Ok).collect(),
            Err(error) => vec![Err(error)],
        });
        (Arc::clone(&flattener.schema), Box::new(slices.map(move |rows| flattener.restore(rows?))))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, AsArray, Int64Array, StringViewArray};
    use arrow::datatypes::Int64Type;

    use super::*;
    use crate::log::workspace::FullPool;

    #[test]
    fn a_sort_that_spills_is_stable() {
        let mut rng = fastrand::Rng::with_seed(19);
        for (entities, spread, as_text) in
            [(1, 1, false), (50, 1, false), (9000, 1 << 40, false), (9000, 7, true)]
        {
            let mut value = |most: i64| (rng.u8(..50) > 0 || entities == 50).then(|| rng.i64(0..most));
            let mut rows: Vec<_> = (0..90_000).map(|row| (value(entities), value(30), row)).collect();
            let by: ArrayRef = match as_text {
                true => Arc::new(StringViewArray::from_iter(
                    rows.iter().map(|row| Some(format!("{:020}", row.0?))),
                )),
                false => Arc::new(Int64Array::from_iter(rows.iter().map(|row| Some(row.0? * spread - 9)))),
            };
            let times = Arc::new(Int64Array::from_iter(rows.iter().map(|row| row.1)));
            let numbers = Arc::new(Int64Array::from_iter_values(0..rows.len() as i64));
            let table =
                RecordBatch::try_from_iter([("n", numbers as _), ("by", by), ("t", times as _)]).unwrap();

            let options = WriteOptions::new().with_entity("by").with_time("t");
            let mut sorter =
                TableSorter::new(&table.schema(), &options, &Workspace::new(FullPool)).unwrap().unwrap();
            sorter.push(&table).unwrap();
            let numbers = |batch: Result<RecordBatch>| {
                batch.unwrap()["n"].as_primitive::<Int64Type>().values().to_vec()
            };
            let sorted: Vec<i64> = sorter.finish().1.flat_map(numbers).collect();
            rows.sort_by_key(|&(by, time, _)| (by.is_none(), by, time.is_none(), time));
            assert!(sorted.into_iter().eq(rows.iter().map(|row| row.2)));
        }
    }
}
