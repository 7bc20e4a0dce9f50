//! The values that an `UPDATE` gives its rows. They are computed once, and wait in the order of those rows.

use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ArrayRef, AsArray, DictionaryArray, Int32Array, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, concat, concat_batches, interleave};
use arrow::datatypes::{DataType, Int32Type, Int64Type, Schema, SchemaRef};
use datafusion::execution::TaskContext;

use super::categories::with_columns;
use crate::WriteOptions;
use crate::array::value_type;
use crate::error::{Error, Place, Result};
use crate::file::column_index;
use crate::log::{Batches, TableSorter};
use crate::schema::{Conversion, convert, same_kind};
use crate::table::folder::blocking::blocking;
use crate::table::pool::workspace;

pub(super) struct NewValuesBuilder {
    columns: Vec<String>,
    /// It is `None` if no column is set.
    sorter: Option<Box<TableSorter>>,
}

impl NewValuesBuilder {
    /// For rows that have their number, and then each column that is set.
    pub(super) fn new(rows: &SchemaRef, context: &TaskContext) -> Result<Self> {
        let columns = Vec::from_iter(rows.fields().iter().skip(1).map(|field| field.name().clone()));
        let order = WriteOptions::new().with_sorted_by((!columns.is_empty()).then(|| rows.field(0).name()));
        let plain = rows
            .fields()
            .iter()
            .map(|own| own.as_ref().clone().with_data_type(value_type(own.data_type()).clone()));
        let plain = Arc::new(Schema::new(Vec::from_iter(plain)));
        let sorter = TableSorter::new(&plain, &order, &workspace(context, "the new values of an UPDATE"))?;
        Ok(Self { columns, sorter: sorter.map(Box::new) })
    }

    pub(super) async fn push(mut self, rows: RecordBatch) -> Result<Self> {
        let Some(mut sorter) = self.sorter.take() else { return Ok(self) };
        self.sorter = Some(blocking(move || sorter.push(&rows).map(|()| sorter)).await??);
        Ok(self)
    }

    pub(super) fn finish(self) -> NewValues {
        let batches = self.sorter.map(|sorter| sorter.finish().1);
        NewValues {
            columns: self.columns,
            waiting: Arc::new(Mutex::new(WaitingRows { batches, rest: None })),
        }
    }
}

/// Files take their rows from it in turn, in table order.
pub(super) struct NewValues {
    /// Those that are set.
    pub(super) columns: Vec<String>,
    waiting: Arc<Mutex<WaitingRows>>,
}

struct WaitingRows {
    batches: Option<Batches>,
    /// What is left of the last batch.
    rest: Option<RecordBatch>,
}

impl WaitingRows {
    /// The next rows, of which there must be one or more.
    fn take(&mut self, mut count: usize) -> Result<RecordBatch> {
        let mut taken = Vec::new();
        while count > 0 {
            let batch = self.rest.take().map(Ok).or_else(|| self.batches.as_mut()?.next());
            let batch = batch.ok_or_else(|| Error::invalid("an UPDATE has fewer new values than rows"))??;
            let own = count.min(batch.num_rows());
            self.rest = (own < batch.num_rows()).then(|| batch.slice(own, batch.num_rows() - own));
            taken.push(batch.slice(0, own));
            count -= own;
        }
        Ok(concat_batches(taken[0].schema_ref(), &taken)?)
    }
}

impl NewValues {
    /// Gives the marked rows of each batch of a file in turn their new values.
    pub(super) fn in_place_of(
        &self,
        marks: BooleanBuffer,
        schema: &Schema,
    ) -> Result<impl FnMut(RecordBatch) -> Result<RecordBatch> + use<>> {
        let positions =
            self.columns.iter().map(|name| column_index(schema, name)).collect::<Result<Vec<_>>>()?;
        let waiting = Arc::clone(&self.waiting);
        let mut row = 0;
        Ok(move |batch: RecordBatch| {
            let marks = marks.slice(row, batch.num_rows());
            row += batch.num_rows();
            let count = marks.count_set_bits();
            if count == 0 || positions.is_empty() {
                return Ok(batch);
            }
            let new = waiting.lock().unwrap_or_else(PoisonError::into_inner).take(count)?;
            let numbers = new.column(0).as_primitive::<Int64Type>();
            let mut columns = batch.columns().to_vec();
            for (&position, values) in positions.iter().zip(&new.columns()[1..]) {
                let to = value_type(columns[position].data_type());
                let values = exactly(values, to, |row| numbers.value(row) as usize);
                let values =
                    values.at(|| format!("column {:?}", batch.schema_ref().field(position).name()))?;
                columns[position] = replaced(&columns[position], &marks, &values)?;
            }
            with_columns(&batch, columns)
        })
    }
}

/// The same values in a column's type. Text is parsed, and other values must be of the column's kind.
fn exactly(values: &ArrayRef, to: &DataType, row_of: impl FnOnce(usize) -> usize) -> Result<ArrayRef> {
    let from = values.data_type();
    match from {
        _ if same_kind(from, to) => convert(values, to, Conversion::Exact, row_of),
        _ if from.is_string() => convert(values, to, Conversion::Parse, row_of),
        _ => Err(Error::invalid(format_args!("it is {to}, and cannot take {from}, even under CAST"))),
    }
}

/// An array with the `new` values, in turn, in place of those that are marked.
fn replaced(old: &ArrayRef, marks: &BooleanBuffer, new: &ArrayRef) -> Result<ArrayRef> {
    // A categorical keeps its categories in their order, and the writer drops those that repeat.
    if let Some(dictionary) = old.as_any_dictionary_opt() {
        let categories = dictionary.values().len() as i32;
        let new_keys = Int32Array::new((categories..).take(new.len()).collect(), new.logical_nulls());
        let keys = replaced(&cast(dictionary.keys(), &DataType::Int32)?, marks, &(Arc::new(new_keys) as _))?;
        let values = concat(&[dictionary.values(), new])?;
        return Ok(Arc::new(DictionaryArray::try_new(keys.as_primitive::<Int32Type>().clone(), values)?));
    }
    let mut new_rows = 0..;
    let source =
        |(row, is_marked)| if is_marked { (1, new_rows.next().unwrap_or_default()) } else { (0, row) };
    Ok(interleave(&[old, new], &Vec::from_iter(marks.iter().enumerate().map(source)))?)
}
