//! Sorts whole rows of a table.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{Field, Fields, Schema, SchemaRef};

use super::rows::{Rows, flat_type};
use super::sort::Sorter;
use super::spool::Scratch;
use crate::array::{Interner, Keys, Shaper, value_type};
use crate::error::Result;

/// Larger batches are taken in slices of this many rows.
const SLICE_ROWS: usize = 1 << 13;

/// Turns batches into [`Rows`] and back. In between, every column is flat.
/// A categorical comes back as a dictionary of its categories, and any other dictionary as its values.
struct Flattener {
    schema: SchemaRef,
    /// The column that is the entity.
    by: usize,
    /// The categories of each categorical column, in their order, for as long as they can be labels.
    categories: Vec<Option<Interner>>,
}

impl Flattener {
    /// Ordered dictionaries are categoricals, and so are the others if it `keeps_categories`.
    fn new(schema: SchemaRef, by: usize, keeps_categories: bool) -> Self {
        let categories = schema.fields().iter().map(|field| {
            let is_categorical =
                field.dict_is_ordered().is_some_and(|is_ordered| is_ordered || keeps_categories);
            Interner::new(field.data_type()).ok().filter(|_| is_categorical)
        });
        Self { categories: categories.collect(), schema, by }
    }

    /// Where [`Rows`] have a column of the table other than the entity.
    fn position(&self, column: usize) -> usize {
        column - usize::from(column > self.by)
    }

    /// The rows of a batch that is not empty.
    fn flatten(&mut self, batch: &RecordBatch) -> Result<Rows> {
        let mut columns = Vec::new();
        for (column, categories) in batch.columns().iter().zip(&mut self.categories) {
            let known = |interner: &mut Interner| interner.extend(column, &mut Vec::new()).is_ok();
            *categories = categories.take().and_then(|mut interner| known(&mut interner).then_some(interner));
            columns.push(cast(column, flat_type(column.data_type()))?);
        }
        let by = columns.remove(self.by);
        Rows::new(Some(&by.into()), batch.num_rows(), columns)
    }

    /// Undoes [`Self::flatten`].
    fn restore(&mut self, mut rows: Rows) -> Result<RecordBatch> {
        rows.columns.insert(self.by, rows.entity_column()?);
        let (mut fields, mut columns) = (Vec::new(), Vec::<ArrayRef>::new());
        for ((flat, field), categories) in
            rows.columns.iter().zip(self.schema.fields()).zip(&mut self.categories)
        {
            // A cast of a slice would check the offsets of all that it is a slice of.
            let mut column =
                cast(&arrow::compute::concat(&[flat, &flat.slice(0, 0)])?, value_type(field.data_type()))?;
            if let Some(interner) = categories {
                let mut keys = Vec::new();
                interner.extend(&column, &mut keys)?;
                let labels = interner.labels()?;
                column = Shaper::new(&labels, &Shaper::narrowest_dictionary(&labels))?
                    .shape(Keys::Wide(keys.into()))?;
            }
            fields.push(Field::new(field.name(), column.data_type().clone(), true));
            columns.push(column);
        }
        Ok(RecordBatch::try_new(Arc::new(Schema::new(Fields::from(fields))), columns)?)
    }
}

/// A stable sort in ascending order of some columns, with NULLs last. It spills to disk.
pub(crate) struct TableSorter {
    flattener: Flattener,
    sorter: Sorter,
}

impl TableSorter {
    /// There must be one key or more. Columns come back as [`Flattener`] gives them.
    pub(crate) fn new(schema: SchemaRef, keys: &[usize], keeps_categories: bool) -> Self {
        let flattener = Flattener::new(schema, keys[0], keeps_categories);
        let order = keys.iter().filter(|&&key| key != keys[0]).map(|&key| flattener.position(key));
        Self { sorter: Sorter::new(&Scratch::new(), order.collect()), flattener }
    }

    pub(crate) fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        for start in (0..batch.num_rows()).step_by(SLICE_ROWS) {
            let slice = batch.slice(start, SLICE_ROWS.min(batch.num_rows() - start));
            self.sorter.push(self.flattener.flatten(&slice)?)?;
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<>> {
        let Self { mut flattener, sorter } = self;
        let slices = sorter.finish()?.flat_map(|rows| match rows {
            Ok(rows) => {
                let slice = |at: usize| rows.slice(at..rows.len().min(at + SLICE_ROWS));
                (0..rows.len()).step_by(SLICE_ROWS).filter_map(slice).map(Ok).collect()
            }
            Err(error) => vec![Err(error)],
        });
        Ok(slices.map(move |rows| flattener.restore(rows?)))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{AsArray, Int64Array, StringViewArray};
    use arrow::datatypes::Int64Type;

    use super::*;

    #[test]
    fn a_sort_that_spills_is_stable() {
        let mut rng = fastrand::Rng::with_seed(19);
        for (entities, spread, as_text) in
            [(1, 1, false), (50, 1, false), (9000, 1 << 40, false), (9000, 7, true)]
        {
            let mut value = |most: i64| (rng.u8(..50) > 0 || entities == 50).then(|| rng.i64(0..most));
            let mut rows: Vec<_> = (0..40_000).map(|row| (value(entities), value(30), row)).collect();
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

            let mut sorter = TableSorter::new(table.schema(), &[1, 2], false);
            sorter.sorter = Sorter::new(&Scratch::with_memory(200_000), vec![1]);
            sorter.sorter.block_bytes = 1;
            sorter.push(&table).unwrap();
            let numbers = |batch: Result<RecordBatch>| {
                batch.unwrap()["n"].as_primitive::<Int64Type>().values().to_vec()
            };
            let sorted: Vec<i64> = sorter.finish().unwrap().flat_map(numbers).collect();
            rows.sort_by_key(|&(by, time, _)| (by.is_none(), by, time.is_none(), time));
            assert!(sorted.into_iter().eq(rows.iter().map(|row| row.2)));
        }
    }
}
