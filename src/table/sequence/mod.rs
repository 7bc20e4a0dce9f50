//! The table functions that ask about a sequence of states: `walk_transitions` and `walk_runs`.

mod runs;
mod source;
mod steps;
mod transitions;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::future::BoxFuture;
use futures::{StreamExt, stream};

use super::arguments::{check_count, string, wait};
use super::boxed::delegate;
use source::{Scan, Source};

#[derive(Clone, Copy, Debug)]
pub(super) enum Question {
    Transitions,
    Runs,
}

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
struct Answer {
    question: Question,
    source: Source,
    schema: SchemaRef,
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
        limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let (scan, schema) = (self.source.scan(session).await?, self.schema());
            let rows = Arc::new(Rows { question: self.question, scan, schema: self.schema() });
            Ok(Arc::new(StreamingTableExec::try_new(schema, vec![rows], projection, [], false, limit)?) as _)
        })
    }
}

#[derive(Debug)]
struct Rows {
    question: Question,
    scan: Scan,
    schema: SchemaRef,
}

impl PartitionStream for Rows {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (scan, schema) = (self.scan.clone(), Arc::clone(&self.schema));
        let batches = match self.question {
            Question::Transitions => stream::once(transitions::count(scan, schema, context)).boxed(),
            Question::Runs => runs::find(&scan, schema, context)
                .unwrap_or_else(|error| stream::once(std::future::ready(Err(error))).boxed()),
        };
        Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches))
    }
}
