//! A table of another format that is a log.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use crate::file::LogKeys;
use crate::table::boxed::delegate;

/// Its rows come in one stream, in the order of the log.
#[derive(Debug)]
pub(crate) struct DeclaredLog {
    pub(crate) rows: Arc<dyn TableProvider>,
    pub(crate) log: LogKeys,
}

impl DeclaredLog {
    fn plan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        self.rows.scan(session, projection, filters, limit)
    }
}

impl TableProvider for DeclaredLog {
    fn schema(&self) -> SchemaRef {
        self.rows.schema()
    }

    fn table_type(&self) -> TableType {
        self.rows.table_type()
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan
    }
}
