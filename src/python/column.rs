//! `walkstore.Column`.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use arrow_pyarrow::ToPyArrow;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator, PySlice};

use super::convert::{read_table, row_of, rows_of, small_table};
use super::source::{BATCH_ROWS, RowSource};
use crate::array::Kind;
use crate::{Label, Result, WalkArray};

/// One column of a table, or a slice of one. It stays compressed, and decodes the rows that are asked for.
#[pyclass(module = "walkstore", name = "Column", frozen, sequence, skip_from_py_object)]
#[derive(Clone)]
pub(super) struct PyColumn {
    source: Arc<dyn RowSource>,
    column: usize,
    field: FieldRef,
    walk: Option<WalkArray>,
    /// Row `i` is the table's row `start + i * step`.
    start: isize,
    step: isize,
    len: usize,
}

#[pymethods]
impl PyColumn {
    /// The column's name.
    #[getter]
    fn name(&self) -> &str {
        self.field.name()
    }

    /// The pyarrow.DataType of its values.
    #[getter(r#type)]
    fn data_type<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.field.to_pyarrow(py)?.getattr("type")
    }

    /// The given rows as a pyarrow.Array. They may repeat, be in any order, and count from the end.
    fn take<'py>(&self, rows: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        self.gather(rows.py(), rows_of(rows, self.len)?.into_iter())?.call_method1("chunk", (0,))
    }

    /// All rows as a pyarrow.ChunkedArray.
    fn to_arrow<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        if self.step != 1 {
            return self.gather(py, 0..self.len);
        }
        let rows = self.table_row(0)..self.table_row(self.len);
        read_table(py, Arc::new(self.schema()), || self.source.scan(&[self.column], rows))?.get_item(0)
    }

    /// All rows as a list.
    fn to_pylist<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.to_arrow(py)?.call_method0("to_pylist")
    }

    fn __len__(&self) -> usize {
        self.len
    }

    fn __getitem__<'py>(&self, index: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let py = index.py();
        if let Ok(slice) = index.cast::<PySlice>() {
            let rows = slice.indices(self.len as isize)?;
            return self.slice(rows.start, rows.step, rows.slicelength).into_bound_py_any(py);
        }
        let row = row_of(index.extract()?, self.len)?;
        // The label of a date or a float is only its bytes, so pyarrow makes those values.
        let is_plain = self.field.extension_type_name().is_none()
            && Kind::of(self.field.data_type()).is_ok_and(|kind| !matches!(kind, Kind::Fixed { .. }));
        match self.walk.as_ref().filter(|_| is_plain).and_then(|walk| walk.get(self.table_row(row))) {
            Some(Label::Null) => Ok(py.None().into_bound(py)),
            Some(Label::Bool(value)) => value.into_bound_py_any(py),
            Some(Label::Int(value)) => value.into_bound_py_any(py),
            Some(Label::Str(value)) => value.into_bound_py_any(py),
            Some(Label::Bytes(value)) => Ok(PyBytes::new(py, value).into_any()),
            None => self.gather(py, [row].into_iter())?.get_item(0)?.call_method0("as_py"),
        }
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        let part = |start: usize| self.slice(start as isize, 1, BATCH_ROWS.min(self.len - start));
        let parts: Vec<Self> = (0..self.len).step_by(BATCH_ROWS).map(part).collect();
        let decode = py.get_type::<Self>().getattr("to_pylist")?;
        let lists = py.import("builtins")?.call_method1("map", (decode, parts))?;
        py.import("itertools")?.getattr("chain")?.call_method1("from_iterable", (lists,))?.try_iter()
    }

    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.to_arrow(py)?.call_method1("__arrow_c_stream__", (requested_schema,))
    }

    fn __repr__(&self) -> String {
        format!("<walkstore.Column {:?}: {} rows of {}>", self.name(), self.len, self.field.data_type())
    }
}

impl PyColumn {
    pub(super) fn new(source: Arc<dyn RowSource>, column: usize) -> Result<Self> {
        let field = Arc::clone(&source.schema().fields()[column]);
        let walk = source.walk(column)?;
        let len = source.rows();
        Ok(Self { source, column, field, walk, start: 0, step: 1, len })
    }

    fn table_row(&self, row: usize) -> usize {
        (self.start + row as isize * self.step) as usize
    }

    fn slice(&self, start: isize, step: isize, len: usize) -> Self {
        // The step of a slice too short to take it may be any number, and an empty one may start at -1.
        let (start, step) = match len {
            0 => (0, 1),
            1 => (self.start + start * self.step, 1),
            _ => (self.start + start * self.step, self.step * step),
        };
        Self { start, step, len, ..self.clone() }
    }

    fn schema(&self) -> Schema {
        Schema::new([Arc::clone(&self.field)])
    }

    /// Rows as a `pyarrow.ChunkedArray` of one chunk.
    fn gather<'py>(
        &self,
        py: Python<'py>,
        rows: impl Iterator<Item = usize> + Send,
    ) -> PyResult<Bound<'py, PyAny>> {
        let arrays = py.detach(|| {
            let rows: Vec<usize> = rows.map(|row| self.table_row(row)).collect();
            match &self.walk {
                Some(walk) => walk.take(&rows).map(|array| vec![array]),
                None => self.source.take(&[self.column], &rows),
            }
        })?;
        let rows = arrays[0].len();
        small_table(py, self.schema(), arrays, rows)?.get_item(0)
    }
}
