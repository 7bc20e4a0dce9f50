//! `walkstore.open` and `walkstore.Table`.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use arrow::ffi::FFI_ArrowSchema;
use arrow_pyarrow::ToPyArrow;
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::column::PyColumn;
use super::convert::{read_table, rows_of, small_table, stream_capsule};
use super::provider::Provider;
use super::source::{self, RowSource};
use crate::Error;
use crate::error::Place;
use crate::file::column_index;

/// Opens a .walk file, or a directory of them. Rows are read only when they are asked for.
#[pyfunction]
pub(super) fn open(py: Python<'_>, path: PathBuf) -> PyResult<PyTable> {
    let (source, path) = py.detach(|| source::open(&path))?;
    Ok(PyTable { source: source.into(), path })
}

/// A stored table. pyarrow, polars and DuckDB read it as a stream, and DataFusion registers it.
#[pyclass(module = "walkstore", name = "Table", frozen)]
pub(super) struct PyTable {
    source: Arc<dyn RowSource>,
    pub(super) path: String,
}

#[pymethods]
impl PyTable {
    /// The pyarrow.Schema, as it was written.
    #[getter]
    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.source.schema().to_pyarrow(py)
    }

    /// The number of rows.
    #[getter]
    fn num_rows(&self) -> usize {
        self.source.rows()
    }

    /// One column, which stays compressed.
    fn column(&self, py: Python<'_>, name: &str) -> PyResult<PyColumn> {
        let column = self.index_of(name)?;
        Ok(py.detach(|| PyColumn::new(Arc::clone(&self.source), column))?)
    }

    /// The given rows as a pyarrow.Table. They may repeat, be in any order, and count from the end.
    #[pyo3(signature = (rows, columns = None))]
    fn take<'py>(
        &self,
        rows: &Bound<'py, PyAny>,
        columns: Option<Vec<String>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = rows.py();
        let rows = rows_of(rows, self.num_rows())?;
        let (columns, schema) = self.select(columns)?;
        let arrays = py.detach(|| self.source.take(&columns, &rows))?;
        small_table(py, Arc::unwrap_or_clone(schema), arrays, rows.len())
    }

    /// All rows as a pyarrow.Table.
    #[pyo3(signature = (columns = None))]
    fn to_arrow<'py>(&self, py: Python<'py>, columns: Option<Vec<String>>) -> PyResult<Bound<'py, PyAny>> {
        let (columns, schema) = self.select(columns)?;
        read_table(py, schema, || self.source.scan(&columns, 0..self.num_rows()))
    }

    /// The table for DataFusion, with a last column that numbers the rows from 0.
    #[pyo3(signature = (name = "row_id"))]
    fn with_row_id(&self, py: Python<'_>, name: &str) -> PyResult<Provider> {
        Ok(py.detach(|| Provider::open(&self.path, Some(name)))?)
    }

    fn __datafusion_table_provider__<'py>(
        &self,
        session: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        session.py().detach(|| Provider::open(&self.path, None))?.__datafusion_table_provider__(session)
    }

    /// Each call starts a new stream. The protocol lets a producer ignore the schema that is asked for.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let (columns, schema) = self.select(None)?;
        stream_capsule(py, schema, py.detach(|| self.source.scan(&columns, 0..self.num_rows()))?)
    }

    fn __arrow_c_schema__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyCapsule>> {
        let schema = FFI_ArrowSchema::try_from(self.source.schema().as_ref()).map_err(Error::from)?;
        PyCapsule::new_with_value(py, schema, c"arrow_schema")
    }

    fn __len__(&self) -> usize {
        self.num_rows()
    }

    fn __repr__(&self) -> String {
        let columns = self.source.schema().fields().len();
        format!("<walkstore.Table {:?}: {} rows, {columns} columns>", self.path, self.num_rows())
    }
}

impl PyTable {
    fn index_of(&self, name: &str) -> PyResult<usize> {
        let found = column_index(&self.source.schema(), name).at(|| &self.path);
        found.map_err(|error| PyKeyError::new_err(error.to_string()))
    }

    /// The positions and the schema of the named columns, or of all.
    fn select(&self, names: Option<Vec<String>>) -> PyResult<(Vec<usize>, SchemaRef)> {
        let schema = self.source.schema();
        let Some(names) = names else { return Ok(((0..schema.fields().len()).collect(), schema)) };
        let columns = names.iter().map(|name| self.index_of(name)).collect::<PyResult<Vec<_>>>()?;
        let schema = schema.project(&columns).map_err(Error::from)?;
        Ok((columns, Arc::new(schema)))
    }
}
