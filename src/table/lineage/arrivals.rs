//! Finds the logs of a query whose partitions share entities. Table order does not tell when their rows arrived.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableScan, ident};

use crate::file::ARRIVAL;
use crate::table::WalkTable;

pub(super) fn walk_table(scan: &TableScan) -> Option<WalkTable> {
    WalkTable::behind(source_as_provider(&scan.source).ok()?.as_ref())
}

/// The plan with each such log marked, so that [`keep_order`](super::keep_order) restores the order of its rows, if
/// it reads any.
pub(crate) async fn mark_interleaved(
    plan: &LogicalPlan,
    session: &dyn Session,
) -> Result<Option<LogicalPlan>> {
    let mut tables = Vec::new();
    plan.apply(|step| {
        if let LogicalPlan::TableScan(scan) = step {
            tables.push(walk_table(scan));
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    for slot in &mut tables {
        if let Some(table) = slot.take() {
            *slot = table.marked_if_interleaved(session).await?;
        }
    }
    if tables.iter().all(Option::is_none) {
        return Ok(None);
    }
    let mut tables = tables.into_iter();
    let mark = |mut step: LogicalPlan| {
        if let LogicalPlan::TableScan(scan) = &mut step
            && let Some(table) = tables.next().flatten()
        {
            scan.source = provider_as_source(Arc::new(table));
        }
        Ok(Transformed::yes(step))
    };
    plan.clone().transform_down(mark).data().map(Some)
}

/// A plan that only picks rows and columns of one marked log, with their arrivals as a last column.
pub(crate) fn with_arrivals(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let input = match plan {
        LogicalPlan::TableScan(scan) => {
            let Some(table) = walk_table(scan).filter(|_| scan.fetch.is_none()) else { return Ok(None) };
            let source = provider_as_source(Arc::new(table.with_arrivals()));
            let rows = LogicalPlanBuilder::scan_with_filters(
                scan.table_name.clone(),
                source,
                None,
                scan.filters.clone(),
            )?;
            let columns = scan.projected_schema.columns().into_iter().map(Expr::Column);
            return rows.project(columns.chain([ident(ARRIVAL)]))?.build().map(Some);
        }
        LogicalPlan::Projection(_) | LogicalPlan::Filter(_) | LogicalPlan::SubqueryAlias(_) => {
            plan.inputs()[0]
        }
        _ => return Ok(None),
    };
    let Some(input) = with_arrivals(input)? else { return Ok(None) };
    match plan {
        LogicalPlan::Projection(own) => {
            LogicalPlanBuilder::from(input).project(own.expr.iter().cloned().chain([ident(ARRIVAL)]))?.build()
        }
        _ => plan.with_new_exprs(plan.expressions(), vec![input]),
    }
    .map(Some)
}
