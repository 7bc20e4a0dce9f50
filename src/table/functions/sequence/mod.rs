//! The table functions that ask about a sequence of states: `walk_transitions` and `walk_runs`.

mod exec;
pub(crate) mod input;
mod question;
mod runs;
pub(crate) mod source;
mod steps;
mod transitions;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use futures::future::BoxFuture;

use super::arguments::{check_count, string, wait};
use crate::table::boxed::delegate;
pub(crate) use exec::AnswerExec;
pub(crate) use question::Question;
use source::Source;

impl TableFunctionImpl for Question {
    fn call_with_args(&self, args: TableFunctionArgs<'_, '_>) -> Result<Arc<dyn TableProvider>> {
        let (most, usage) = match self {
            Self::Transitions => (3, "walk_transitions('source', 'column' [, 'by'])"),
            Self::Runs => (4, "walk_runs('source', 'column' [, 'by' or NULL [, 'time']])"),
        };
        let exprs = args.exprs();
        check_count(exprs, 2..=most, usage)?;
        let optional = |position: usize| {
            let given =
                exprs.get(position).filter(|expr| !expr.as_literal().is_some_and(|value| value.is_null()));
            given.map(|expr| string(expr, usage)).transpose()
        };
        let (name, column) = (string(&exprs[0], usage)?, string(&exprs[1], usage)?);
        let source = wait(Source::open(args.session(), name, column, optional(2)?, optional(3)?))?;
        let schema = match self {
            Self::Transitions => transitions::schema(&source),
            Self::Runs => runs::schema(&source)?,
        };
        Ok(Arc::new(Answer { question: *self, source, schema }))
    }
}

/// The table that a call stands for.
#[derive(Debug)]
pub(crate) struct Answer {
    pub(crate) question: Question,
    pub(crate) source: Source,
    pub(crate) schema: SchemaRef,
}

impl TableProvider for Answer {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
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
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan
    }
}

impl Answer {
    fn plan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let rows =
                Arc::new(AnswerExec::new(self.question, self.source.scan(session).await?, self.schema()));
            let Some(columns) = projection else { return Ok(rows as _) };
            let outputs = ProjectionExprs::from_indices(columns, &self.schema);
            Ok(Arc::new(ProjectionExec::try_new(outputs.iter().cloned(), rows)?) as _)
        })
    }
}
