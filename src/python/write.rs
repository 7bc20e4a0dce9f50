//! `walkstore.write`.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::path::{Path, PathBuf};

use arrow::array::{RecordBatchReader, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Schema};
use arrow::ffi_stream::ArrowArrayStreamReader;
use arrow_pyarrow::FromPyArrow;
use pyo3::exceptions::{PyFileExistsError, PyTypeError, PyUserWarning, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::convert::{Interrupts, array_of};
use super::source::BATCH_ROWS;
use crate::error::Place;
use crate::{FileWriter, Reader, WriteOptions};

/// Writes a table as a .walk file, which appears only once it is complete.
///
/// `data` is anything with the Arrow PyCapsule interface, and is read batch by batch.
#[pyfunction]
#[pyo3(signature = (
    data, path, *, columns = None, code = "auto", profile = "balanced", graphs = None, sorted_by = None,
    threads = 0, overwrite = false
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
pub(super) fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    columns: Option<Vec<String>>,
    code: &str,
    profile: &str,
    graphs: Option<BTreeMap<String, Bound<'_, PyAny>>>,
    sorted_by: Option<Vec<String>>,
    threads: usize,
    overwrite: bool,
) -> PyResult<()> {
    // A pool of its own, as the shared one has no threads in a forked process.
    let threads = if threads == 0 { std::thread::available_parallelism()?.get() } else { threads };
    let mut options = WriteOptions { keeps_categories: true, ..WriteOptions::new() }
        .with_columns(columns.unwrap_or_default())
        .with_code(code.parse()?)
        .with_profile(profile.parse()?)
        .with_sorted_by(sorted_by.unwrap_or_default())
        .with_threads(threads)
        .with_overwrite(overwrite);
    for (column, edges) in graphs.unwrap_or_default() {
        options = with_graph(options, column, &edges)?;
    }
    if !overwrite && path.is_file() {
        return Err(PyFileExistsError::new_err(format!(
            "{}: it already exists; overwrite=True replaces it",
            path.display()
        )));
    }
    let (py, batches) = (data.py(), batches_of(data)?);
    refuse_intervals(&batches.schema())?;
    py.detach(|| write_all(batches, &path, &options))?;
    warn_of_lost_categories(py, &path)
}

fn with_graph(options: WriteOptions, column: String, edges: &Bound<'_, PyAny>) -> PyResult<WriteOptions> {
    // One array holds both ends of every edge, so that they have one type.
    let ends = PyList::empty(edges.py());
    for edge in edges.try_iter()? {
        edge?.extract::<[Bound<'_, PyAny>; 2]>()?.into_iter().try_for_each(|end| ends.append(end))?;
    }
    let ends = array_of(&ends)?;
    let [from, to] = [0, 1].map(|first| {
        let rows = UInt64Array::from_iter_values((first..ends.len() as u64).step_by(2));
        take(&ends, &rows, None).at(|| "the graph")
    });
    Ok(options.with_graph(column, from?, to?))
}

/// The data goes through pyarrow, whose importer accepts more than Arrow's own: a polars column of only nulls, say.
fn batches_of(data: &Bound<'_, PyAny>) -> PyResult<ArrowArrayStreamReader> {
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

/// Arrow's Rust schema has no place for the extension type of a dictionary's values, so pandas could not read them back.
fn refuse_intervals(schema: &Schema) -> PyResult<()> {
    let is_interval =
        |data_type: &DataType| matches!(data_type, DataType::Dictionary(_, values) if values.is_nested());
    match schema.fields().iter().find(|field| is_interval(field.data_type())) {
        Some(field) if schema.metadata().contains_key("pandas") => Err(PyValueError::new_err(format!(
            "column {:?} has intervals as categories; name them first, as with .cat.rename_categories(str)",
            field.name()
        ))),
        _ => Ok(()),
    }
}

fn write_all(batches: ArrowArrayStreamReader, path: &Path, options: &WriteOptions) -> PyResult<()> {
    let (mut writer, mut interrupts) =
        (FileWriter::create(path, batches.schema(), options)?, Interrupts::new());
    for batch in batches {
        let batch = batch.at(|| format!("the data for {}", path.display()))?;
        for start in (0..batch.num_rows()).step_by(BATCH_ROWS) {
            writer.write(&batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))?;
            interrupts.check()?;
        }
    }
    Ok(writer.finish()?)
}

fn warn_of_lost_categories(py: Python<'_>, path: &Path) -> PyResult<()> {
    let file = py.detach(|| Reader::open(path))?;
    for (field, column) in file.schema().fields().iter().zip(file.columns()) {
        if column.parquet && matches!(field.data_type(), DataType::Dictionary(..)) {
            let message = format!(
                "column {:?} keeps its values, but not its list of categories or their order: \
                 they are too many, or not text, numbers or times",
                field.name()
            );
            PyErr::warn(py, &py.get_type::<PyUserWarning>(), &CString::new(message)?, 1)?;
        }
    }
    Ok(())
}
