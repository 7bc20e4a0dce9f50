//! `walkstore.write`, `append` and `compact`.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::path::{Path, PathBuf};

use arrow::array::{RecordBatchReader, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Schema};
use arrow::ffi_stream::ArrowArrayStreamReader;
use pyo3::exceptions::{PyFileExistsError, PyNotADirectoryError, PyUserWarning, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::convert::{Interrupts, array_of, batches_of};
use super::source::BATCH_ROWS;
use crate::engine::{Batches, Engine};
use crate::error::Place;
use crate::import::TextTables;
use crate::log::{LogWriter, Sorting};
use crate::table::{AppendOptions, CompactOptions};
use crate::{Reader, WriteOptions};

/// Writes a table as a .walk file, which appears only once it is complete.
///
/// `data` is anything with the Arrow PyCapsule interface, and is read batch by batch. With an `entity` it is a
/// log, and is sorted.
#[pyfunction]
#[pyo3(signature = (
    data, path, *, entity = None, time = None, columns = None, code = "auto", profile = "balanced", graphs = None,
    sorted_by = None, threads = 0, overwrite = false
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
pub(super) fn write(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    entity: Option<String>,
    time: Option<String>,
    columns: Option<Vec<String>>,
    code: &str,
    profile: &str,
    graphs: Option<BTreeMap<String, Bound<'_, PyAny>>>,
    sorted_by: Option<Vec<String>>,
    threads: usize,
    overwrite: bool,
) -> PyResult<()> {
    let mut options = options(entity, time, columns, code, profile)?
        .with_sorted_by(sorted_by.unwrap_or_default())
        .with_overwrite(overwrite);
    if threads > 0 {
        options = options.with_threads(threads);
    }
    for (column, edges) in graphs.unwrap_or_default() {
        options = with_graph(options, column, &edges)?;
    }
    if !overwrite && path.is_file() {
        return Err(PyFileExistsError::new_err(format!(
            "{}: it already exists; overwrite=True replaces it",
            path.display()
        )));
    }
    let py = data.py();
    let batches = batches_of(data)?;
    refuse_intervals(&batches.schema())?;
    py.detach(|| write_all(batches, &path, &options))?;
    warn_of_lost_categories(py, &path)
}

/// Adds a table to a directory in one commit, and returns the number of rows that it has added.
///
/// If the directory is a log, the rows are sorted by its entity and time. It adds nothing if an append has had this `id`.
#[pyfunction]
#[pyo3(signature = (
    data, path, *, entity = None, time = None, columns = None, code = "auto", profile = "balanced", id = None,
    partition_by = None, widen = false
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
pub(super) fn append(
    data: &Bound<'_, PyAny>,
    path: PathBuf,
    entity: Option<String>,
    time: Option<String>,
    columns: Option<Vec<String>>,
    code: &str,
    profile: &str,
    id: Option<String>,
    partition_by: Option<&str>,
    widen: bool,
) -> PyResult<u64> {
    let append = AppendOptions { id, period: partition_by.map(str::parse).transpose()?, widens: widen };
    let options = options(entity, time, columns, code, profile)?;
    let directory = directory(&path)?;
    let batches = batches_of(data)?;
    let schema = batches.schema();
    refuse_intervals(&schema)?;
    let batches = data_for(batches, &path);
    Ok(data.py().detach(|| Engine::new(TextTables).copy(schema, batches, &directory, &options, &append))?)
}

/// Merges the files of each partition of a directory into one.
///
/// With `unique`, it keeps only the first row to arrive among those that agree in these columns, and returns how many went.
#[pyfunction]
#[pyo3(signature = (
    path, *, entity = None, time = None, columns = None, code = "auto", profile = "balanced", partition_by = None,
    unique = None
))]
#[expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]
pub(super) fn compact(
    py: Python<'_>,
    path: PathBuf,
    entity: Option<String>,
    time: Option<String>,
    columns: Option<Vec<String>>,
    code: &str,
    profile: &str,
    partition_by: Option<&str>,
    unique: Option<Vec<String>>,
) -> PyResult<Option<usize>> {
    let mut options = CompactOptions::new()
        .with_write_options(options(entity, time, columns, code, profile)?)
        .with_unique(unique.iter().flatten());
    if let Some(period) = partition_by {
        options = options.with_partition_by(period.parse()?);
    }
    let directory = directory(&path)?;
    let done = py.detach(|| Engine::new(TextTables).compact(&directory, &options))?;
    Ok(unique.map(|_| done.duplicates))
}

fn options(
    entity: Option<String>,
    time: Option<String>,
    columns: Option<Vec<String>>,
    code: &str,
    profile: &str,
) -> PyResult<WriteOptions> {
    Ok(WriteOptions { entity, time, keeps_categories: true, ..WriteOptions::new() }
        .with_columns(columns.unwrap_or_default())
        .with_code(code.parse()?)
        .with_profile(profile.parse()?)
        // A pool of its own, as the shared one has no threads in a forked process.
        .with_threads(std::thread::available_parallelism()?.get()))
}

fn directory(path: &Path) -> PyResult<String> {
    if path.is_file() {
        return Err(PyNotADirectoryError::new_err(format!(
            "{}: it is one file, and this needs a directory",
            path.display()
        )));
    }
    Ok(format!("{}/", path.to_string_lossy().trim_end_matches('/')))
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

/// The batches in slices, so that no step of the work on them is long.
fn data_for(batches: ArrowArrayStreamReader, path: &Path) -> Batches {
    let place = format!("the data for {}", path.display());
    Box::new(batches.flat_map(move |batch| match batch.at(|| &place) {
        Ok(batch) => {
            let starts = (0..batch.num_rows()).step_by(BATCH_ROWS);
            starts.map(|start| Ok(batch.slice(start, BATCH_ROWS.min(batch.num_rows() - start)))).collect()
        }
        Err(error) => vec![Err(error)],
    }))
}

fn write_all(batches: ArrowArrayStreamReader, path: &Path, options: &WriteOptions) -> PyResult<()> {
    let mut writer = LogWriter::new(path, batches.schema(), options, Sorting::OnlyLogs)?;
    let mut interrupts = Interrupts::new();
    for batch in data_for(batches, path) {
        writer.write(&batch?)?;
        interrupts.check()?;
    }
    writer.finish_with_progress(|_| interrupts.check())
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
