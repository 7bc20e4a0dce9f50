//! Between Python's objects and walkstore's: row numbers in, pyarrow's tables and arrays out.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, RecordBatch, RecordBatchIterator, RecordBatchOptions,
    RecordBatchReader, make_array,
};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Int64Type, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow_pyarrow::{FromPyArrow, IntoPyArrow};
use pyo3::exceptions::{PyIndexError, PyTypeError};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::engine::Batches;
use crate::{Error, Result};

/// The Arrow array of a list, a range, or an array of any library.
pub(super) fn array_of(values: &Bound<'_, PyAny>) -> PyResult<ArrayRef> {
    let mut array = values.py().import("pyarrow")?.call_method1("array", (values,))?;
    if array.hasattr("combine_chunks")? {
        array = array.call_method0("combine_chunks")?;
    }
    Ok(make_array(ArrayData::from_pyarrow_bound(&array)?))
}

/// The data goes through pyarrow, whose importer accepts more than Arrow's own: a polars column of only nulls, say.
pub(super) fn batches_of(data: &Bound<'_, PyAny>) -> PyResult<ArrowArrayStreamReader> {
    let pyarrow = data.py().import("pyarrow")?;
    let stream = if data.hasattr("__arrow_c_stream__")? {
        pyarrow.getattr("RecordBatchReader")?.call_method1("from_stream", (data,))?
    } else if data.hasattr("__arrow_c_array__")? {
        pyarrow.call_method1("record_batch", (data,))?
    } else {
        return Err(PyTypeError::new_err(format!(
            "data must be a table with the Arrow PyCapsule interface, as in pyarrow, polars, pandas and DuckDB, not {}",
            data.get_type().name()?
        )));
    };
    ArrowArrayStreamReader::from_pyarrow_bound(&stream)
}

/// The row that `index` names among `len`, where -1 is the last.
pub(super) fn row_of(index: i64, len: usize) -> PyResult<usize> {
    let row = if index < 0 { (len as u64).checked_add_signed(index) } else { Some(index as u64) };
    row.map(|row| row as usize)
        .filter(|&row| row < len)
        .ok_or_else(|| PyIndexError::new_err(format!("row {index} is out of range: there are {len} rows")))
}

/// [`row_of`] for each of `indices`.
pub(super) fn rows_of(indices: &Bound<'_, PyAny>, len: usize) -> PyResult<Vec<usize>> {
    let array = array_of(indices)?;
    if !array.is_empty() && (!array.data_type().is_integer() || array.null_count() > 0) {
        return Err(PyTypeError::new_err("rows must be integers, none of them null"));
    }
    let exactly = CastOptions { safe: false, ..CastOptions::default() };
    let array = cast_with_options(&array, &DataType::Int64, &exactly)
        .map_err(|_| PyIndexError::new_err(format!("a row is out of range: there are {len} rows")))?;
    array.as_primitive::<Int64Type>().values().iter().map(|&index| row_of(index, len)).collect()
}

/// Reads all batches into a `pyarrow.Table`. Other threads run meanwhile, and Ctrl-C stops it.
pub(super) fn read_table<'py>(
    py: Python<'py>,
    schema: SchemaRef,
    batches: impl FnOnce() -> Result<Batches> + Send,
) -> PyResult<Bound<'py, PyAny>> {
    let batches = py.detach(|| {
        let mut interrupts = Interrupts::new();
        batches()?.map(|batch| interrupts.check().and(Ok(batch?))).collect::<PyResult<Vec<_>>>()
    })?;
    table_of(py, schema, batches)
}

/// A `pyarrow.Table` of one batch.
pub(super) fn small_table<'py>(
    py: Python<'py>,
    schema: Schema,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> PyResult<Bound<'py, PyAny>> {
    let schema = Arc::new(schema);
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    let batch =
        RecordBatch::try_new_with_options(Arc::clone(&schema), arrays, &options).map_err(Error::from)?;
    table_of(py, schema, vec![batch])
}

fn table_of(py: Python<'_>, schema: SchemaRef, batches: Vec<RecordBatch>) -> PyResult<Bound<'_, PyAny>> {
    let batches: Box<dyn RecordBatchReader + Send> =
        Box::new(RecordBatchIterator::new(batches.into_iter().map(Ok), schema));
    batches.into_pyarrow(py)?.call_method0("read_all")
}

/// The capsule that `__arrow_c_stream__` returns.
pub(super) fn stream_capsule(
    py: Python<'_>,
    schema: SchemaRef,
    batches: Batches,
) -> PyResult<Bound<'_, PyCapsule>> {
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(for_c(schema, batches)), c"arrow_array_stream")
}

/// A `pyarrow.RecordBatchReader`.
pub(super) fn reader_of(py: Python<'_>, schema: SchemaRef, batches: Batches) -> PyResult<Bound<'_, PyAny>> {
    for_c(schema, batches).into_pyarrow(py)
}

/// Arrow makes a C string of an error's message, and aborts if it cannot.
fn for_c(schema: SchemaRef, batches: Batches) -> Box<dyn RecordBatchReader + Send> {
    let escape =
        |error: Error| ArrowError::from(Error::new(error.kind(), error.to_string().replace('\0', "\\0")));
    Box::new(RecordBatchIterator::new(batches.map(move |batch| batch.map_err(escape)), schema))
}

/// Lets Ctrl-C stop work that runs without the GIL.
pub(super) struct Interrupts(Instant);

impl Interrupts {
    /// Taking the GIL from a busy thread costs milliseconds, so it is not done for every batch.
    const INTERVAL: Duration = Duration::from_millis(100);

    pub(super) fn new() -> Self {
        Self(Instant::now())
    }

    pub(super) fn check(&mut self) -> PyResult<()> {
        if self.0.elapsed() >= Self::INTERVAL {
            Python::attach(|py| py.check_signals())?;
            *self = Self::new();
        }
        Ok(())
    }
}
