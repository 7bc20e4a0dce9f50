//! Finds the entity and the time of a log among the columns of a query over it.

use datafusion::catalog::Session;
use datafusion::common::Column;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan};
use futures::future::BoxFuture;

use crate::file::Log;
use crate::table::WalkTable;

pub(super) struct Found {
    pub(super) log: Log,
    /// Where the query has the entity and the time, unless it leaves them out.
    pub(super) columns: [Option<usize>; 2],
}

impl Found {
    fn map(self, position: impl Fn(usize) -> Option<usize>) -> Self {
        Self { columns: self.columns.map(|column| position(column?)), ..self }
    }
}

/// The log whose rows a plan passes on, if there is one.
pub(super) fn find<'a>(
    plan: &'a LogicalPlan,
    session: &'a dyn Session,
) -> BoxFuture<'a, Result<Option<Found>>> {
    Box::pin(async move {
        if let LogicalPlan::TableScan(scan) = plan {
            let table = source_as_provider(&scan.source).ok().and_then(|table| WalkTable::behind(&*table));
            let Some(table) = table else { return Ok(None) };
            let position = |name: &String| plan.schema().as_arrow().index_of(name).ok();
            let found = |log: Log| Found {
                columns: [position(&log.entity), log.time.as_ref().and_then(position)],
                log,
            };
            return Ok(table.log(session).await?.map(found));
        }
        let mut all = Vec::new();
        for input in plan.inputs() {
            all.extend(
                find(input, session).await?.map(|found| found.map(|column| passed_on(plan, input, column))),
            );
        }
        // Of the sides of a join, the first that still has its entity leads.
        all.sort_by_key(|found| found.columns[0].is_none());
        Ok(all.into_iter().next())
    })
}

/// Where a step's output has a column of one of its inputs.
fn passed_on(step: &LogicalPlan, input: &LogicalPlan, column: usize) -> Option<usize> {
    let name: Column = input.schema().qualified_field(column).into();
    match step {
        LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => Some(column),
        LogicalPlan::Projection(projection) => {
            let is_it = |expr: &Expr| expr.clone().unalias_nested().data.try_as_col() == Some(&name);
            // An expression that takes its name, such as a cast, takes its place.
            projection
                .expr
                .iter()
                .position(is_it)
                .or_else(|| step.schema().index_of_column_by_name(None, &name.name))
        }
        _ => step.schema().maybe_index_of_column(&name),
    }
}
