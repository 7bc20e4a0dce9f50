//! A table for the `datafusion` package, which has its own copy of DataFusion.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_ffi::table_provider::FFI_TableProvider;
use datafusion_python_util::ffi_logical_codec_from_pycapsule;
use futures::future::BoxFuture;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::Result;
use crate::engine::Engine;
use crate::import::TextTables;
use crate::table::{WalkTable, delegate};

type PlanResult = Result<Arc<dyn ExecutionPlan>, DataFusionError>;

/// A table that a datafusion.SessionContext can register.
#[pyclass(module = "walkstore", name = "TableProvider", frozen, skip_from_py_object)]
#[derive(Clone, Debug)]
pub(super) struct Provider {
    table: WalkTable,
    /// Plans the scans, with the caller's settings. The caller's own session would give filters that can be run
    /// but not looked into.
    session: Arc<SessionState>,
}

impl Provider {
    pub(super) fn open(path: &str, row_id: Option<&str>) -> Result<Self> {
        let engine = Engine::new(TextTables);
        let session = Arc::new(engine.context().state());
        let table = engine.block_on(WalkTable::open(session.as_ref(), path))?;
        let table = match row_id {
            Some(name) => table.with_row_id(name)?,
            None => table,
        };
        Ok(Self { table, session })
    }

    fn plan_scan(
        &self,
        caller: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'static, PlanResult> {
        let table = self.table.clone();
        let projection = projection.cloned();
        let filters = filters.to_vec();
        let mut session = SessionState::clone(&self.session);
        session.config_mut().options_mut().clone_from(caller.config_options());
        session.mark_start_execution();
        // The caller's runtime is unknown to this copy of Tokio.
        let plan = Engine::runtime()
            .spawn(async move { table.scan(&session, projection.as_ref(), &filters, limit).await });
        Box::pin(async { plan.await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))? })
    }

    fn refuse_insert(
        &self,
        _: &dyn Session,
        _: Arc<dyn ExecutionPlan>,
        _: InsertOp,
    ) -> BoxFuture<'static, PlanResult> {
        Box::pin(async { datafusion::common::not_impl_err!("this table is read-only; use walkstore.write") })
    }
}

#[pymethods]
impl Provider {
    pub(super) fn __datafusion_table_provider__<'py>(
        &self,
        session: Bound<'py, PyAny>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        let py = session.py();
        let runtime = Engine::runtime().handle().clone();
        let codec = ffi_logical_codec_from_pycapsule(session, None)?;
        let provider =
            FFI_TableProvider::new_with_ffi_codec(Arc::new(self.clone()), true, Some(runtime), codec);
        PyCapsule::new_with_value(py, provider, c"datafusion_table_provider")
    }
}

impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        self.table.table_type()
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>, DataFusionError> {
        // A function arrives here by its name, without the settings that it was made with, such as a time zone.
        let has_settings = |expr: &Expr| {
            let config = self.session.config_options();
            Ok(
                matches!(expr, Expr::ScalarFunction(call) if call.func.inner().with_updated_config(config).is_some()),
            )
        };
        let mut answers = self.table.supports_filters_pushdown(filters)?;
        for (filter, answer) in filters.iter().zip(&mut answers) {
            if filter.exists(has_settings)? {
                *answer = TableProviderFilterPushDown::Unsupported;
            }
        }
        Ok(answers)
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> PlanResult = Self::plan_scan
    }

    delegate! {
        fn insert_into<'a, 'b>(&'a self, session: &'b dyn Session, input: Arc<dyn ExecutionPlan>, op: InsertOp)
            -> PlanResult = Self::refuse_insert
    }
}
