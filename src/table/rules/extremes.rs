//! Lets DataFusion answer `count`, `min` and `max` of whole columns from statistics.
//!
//! It would trust the same bounds through any cast, so a scan gives them only to an aggregate that sits right on
//! it and takes its columns as they are.

use std::sync::Arc;

use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan};

use crate::table::WalkTable;

/// The input of an aggregate with statistics asked of its table, if they could answer it.
pub(super) fn described_input(aggregate: &Aggregate) -> Option<LogicalPlan> {
    let is_plain = aggregate.group_expr.is_empty() && aggregate.aggr_expr.iter().all(is_plain);
    is_plain.then(|| describe(&aggregate.input)).flatten()
}

fn is_plain(expr: &Expr) -> bool {
    let Expr::AggregateFunction(AggregateFunction { func, params }) = expr.clone().unalias_nested().data
    else {
        return false;
    };
    matches!(func.name(), "count" | "min" | "max")
        && matches!(params.args[..], [Expr::Column(_) | Expr::Literal(..)])
        && !params.distinct
        && params.filter.is_none()
}

fn describe(plan: &LogicalPlan) -> Option<LogicalPlan> {
    let mut described = plan.clone();
    match &mut described {
        LogicalPlan::SubqueryAlias(alias) => alias.input = Arc::new(describe(&alias.input)?),
        LogicalPlan::Projection(picks)
            if picks.expr.iter().all(|expr| matches!(expr.clone().unalias(), Expr::Column(_))) =>
        {
            picks.input = Arc::new(describe(&picks.input)?);
        }
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
            let mut table = WalkTable::behind(source_as_provider(&scan.source).ok()?.as_ref())?;
            table.is_described = true;
            scan.source = provider_as_source(Arc::new(table));
        }
        _ => return None,
    }
    Some(described)
}
