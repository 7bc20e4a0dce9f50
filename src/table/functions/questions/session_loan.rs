//! Lends the session to the code that reads a call from SQL.
//!
//! That code needs it to open the source, over whose columns it then plans conditions. But DataFusion shows the session
//! only to table functions. So it calls one with an argument that SQL cannot spell, and gets a table that holds it.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::planner::ContextProvider;
use datafusion::logical_expr::{Expr, TableType, placeholder};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use crate::table::boxed::delegate;

#[derive(Debug)]
pub(super) struct SessionLoan(Arc<SessionState>);

impl SessionLoan {
    pub(super) fn request() -> Expr {
        placeholder("the session")
    }

    /// What a question's function answers to that request.
    pub(super) fn grant(session: &dyn Session) -> Result<Arc<dyn TableProvider>> {
        let state = session.as_any().downcast_ref::<SessionState>();
        let state = state
            .ok_or_else(|| internal_datafusion_err!("SQL is being planned without a session's state"))?;
        Ok(Arc::new(Self(Arc::new(state.clone()))))
    }

    /// The session that is planning, unless `function` is not a question's there.
    pub(super) fn borrow(provider: &dyn ContextProvider, function: &str) -> Option<Arc<SessionState>> {
        let table =
            source_as_provider(&provider.get_table_function_source(function, vec![Self::request()]).ok()?)
                .ok()?;
        table.downcast_ref::<Self>().map(|loan| Arc::clone(&loan.0))
    }

    fn refuse_scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> BoxFuture<'static, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async { internal_err!("a session has no rows") })
    }
}

impl TableProvider for SessionLoan {
    fn schema(&self) -> SchemaRef {
        Arc::new(Schema::empty())
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::refuse_scan
    }
}
