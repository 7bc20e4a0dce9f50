//! `walkstore.sql`.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::datatypes::{DataType, FieldRef, Fields, Schema, SchemaRef};
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::TableReference;
use datafusion::error::DataFusionError;
use datafusion::sql::parser::DFParser;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::convert::{batches_of, reader_of};
use super::table::PyTable;
use crate::engine::{Batches, Engine};
use crate::error::{Error, Place, Result};
use crate::import::TextTables;
use crate::log::cast_batch;

enum TableArgument {
    Location(String),
    Rows(Box<dyn RecordBatchReader + Send>),
}

/// Runs SQL, and returns the rows of its last statement as a pyarrow.RecordBatchReader.
///
/// Each keyword names a table: a path, an opened table, or anything with the Arrow PyCapsule interface.
#[pyfunction]
#[pyo3(signature = (query, /, **tables))]
pub(super) fn sql<'py>(
    py: Python<'py>,
    query: &str,
    tables: Option<Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let mut given = Vec::new();
    for (name, table) in tables.into_iter().flatten() {
        let table = match (table.cast::<PyTable>(), table.extract::<PathBuf>()) {
            (Ok(opened), _) => TableArgument::Location(opened.get().path.clone()),
            (_, Ok(path)) => TableArgument::Location(path.to_string_lossy().into_owned()),
            _ => TableArgument::Rows(Box::new(batches_of(&table)?)),
        };
        given.push((name.extract()?, table));
    }
    let (schema, batches) = py.detach(|| run(query, given))?;
    reader_of(py, schema, batches)
}

fn run(query: &str, tables: Vec<(String, TableArgument)>) -> Result<(SchemaRef, Batches)> {
    let engine = Engine::new(TextTables);
    let names = Vec::from_iter(tables.iter().map(|(name, _)| name.clone()));
    for (name, given) in tables {
        let table = provider(&engine, given).at(|| &name)?;
        // SQL reads a name without quotes in lower case.
        let lower = Some(name.to_lowercase()).filter(|lower| !names.contains(lower));
        for name in lower.into_iter().chain([name]) {
            engine.context().register_table(TableReference::bare(name), Arc::clone(&table))?;
        }
    }
    let mut last: Option<(SchemaRef, Batches)> = None;
    for statement in DFParser::parse_sql(query)? {
        last.into_iter().flat_map(|(_, batches)| batches).try_for_each(|batch| batch.map(drop))?;
        let plan = engine.prepare(statement)?;
        last = Some((plan.schema(), engine.run(plan)?));
    }
    let (schema, mut batches) = last.ok_or_else(|| Error::invalid("the query has no statement"))?;
    // A statement that writes must run even if nobody reads its result.
    let first = batches.next().transpose()?;
    let fields = Fields::from_iter(schema.fields().iter().map(|field| for_pandas(field, false)));
    let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
    let target = Arc::clone(&schema);
    let retype = move |batch: RecordBatch| cast_batch(batch.columns(), batch.num_rows(), &target);
    Ok((schema, Box::new(first.map(Ok).into_iter().chain(batches).map(move |batch| retype(batch?)))))
}

/// pyarrow cannot give pandas a list of views, such as a path.
fn for_pandas(field: &FieldRef, is_item: bool) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::List(item) => DataType::List(for_pandas(item, true)),
        DataType::LargeList(item) => DataType::LargeList(for_pandas(item, true)),
        DataType::Utf8View if is_item => DataType::LargeUtf8,
        DataType::BinaryView if is_item => DataType::LargeBinary,
        other => other.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

fn provider(engine: &Engine, given: TableArgument) -> Result<Arc<dyn TableProvider>> {
    match given {
        TableArgument::Location(location) => {
            let found =
                engine.block_on(engine.context().table_provider(TableReference::bare(location.as_str())));
            let missing = |error: DataFusionError| match Engine::is_url(&location) || location.contains('*') {
                true => error.into(),
                false => std::fs::metadata(&location).at(|| &location).err().unwrap_or_else(|| error.into()),
            };
            found.map_err(missing)
        }
        // A stream can be read only once, and a query may read a table twice.
        TableArgument::Rows(rows) => {
            let schema = rows.schema();
            Ok(Arc::new(MemTable::try_new(schema, vec![rows.collect::<Result<Vec<RecordBatch>, _>>()?])?))
        }
    }
}
