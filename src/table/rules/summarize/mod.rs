//! Has the scan under an aggregate join its rows into cells.
//!
//! A count, sum, minimum or maximum cannot tell a thousand rows from one cell that stands for them. So the
//! aggregate's input is replaced by a [`CellTable`], and each function by one that merges cells.

mod functions;
mod input;
mod keys;
mod table;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::datasource::provider_as_source;
use datafusion::error::Result;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, ident};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::extremes::described_input;
use functions::{AggregateCall, CellMerger, merged_name};
use input::AggregateInput;
use keys::CellKeys;
use table::CellTable;

#[derive(Debug)]
pub(crate) struct Summarize;

impl OptimizerRule for Summarize {
    fn name(&self) -> &str {
        // Programs may remove the rule by this name.
        "walkstore_answer_from_counts"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        // `PREPARE` optimizes a plan before it is analyzed, and the analyzer could not see the filters of cells.
        if config.query_execution_start_time().is_none() {
            return Ok(Transformed::no(plan));
        }
        let LogicalPlan::Aggregate(aggregate) = &plan else { return Ok(Transformed::no(plan)) };
        if let Some(input) = described_input(aggregate) {
            let mut described = aggregate.clone();
            described.input = Arc::new(input);
            return Ok(Transformed::yes(LogicalPlan::Aggregate(described)));
        }
        Ok(over_cells(aggregate).map_or(Transformed::no(plan), Transformed::yes))
    }
}

/// A plan with the same answer as an aggregate, if it can be had from cells and they would save work.
fn over_cells(aggregate: &Aggregate) -> Option<LogicalPlan> {
    let input = AggregateInput::of(&aggregate.input)?;
    let over_table = |expr: &Expr| input.inline(expr, aggregate.input.schema());
    let mut keys = CellKeys::new(&input.table)?;
    let groups = grouping_set_to_exprlist(&aggregate.group_expr).ok()?;
    let lifted = groups.iter().map(|group| keys.lift(over_table(group)?)).collect::<Option<Vec<_>>>()?;

    let functions = aggregate.aggr_expr.iter().map(|expr| AggregateCall::of(over_table(expr)?));
    let mut merger = CellMerger::new(keys, functions.collect::<Option<_>>()?)?;
    let results = merger.results()?;
    let CellMerger { keys, measures, merges, .. } = merger;
    let reads_codes = |(_, value): &(_, Expr)| keys.reads_codes(value);
    if keys.exprs.is_empty() && !measures.is_empty() && !measures.iter().any(reads_codes) {
        return None;
    }
    let cells = CellTable::new(input.table.clone(), input.filters, keys.exprs, measures).ok()?;
    let cells = LogicalPlanBuilder::scan(input.name, provider_as_source(Arc::new(cells)), None);
    // No projection can give two outputs that print alike, as `k` and `CAST(k AS DOUBLE)` do.
    merged(aggregate, cells.ok()?, groups.into_iter().zip(lifted).collect(), merges, results).ok()
}

/// The plan that merges cells into the rows of an aggregate. Each of its groups is paired with that over cells.
fn merged(
    aggregate: &Aggregate,
    cells: LogicalPlanBuilder,
    groups: Vec<(&Expr, Expr)>,
    merges: Vec<Expr>,
    results: Vec<Expr>,
) -> Result<LogicalPlan> {
    // Each group gets a column of its own, as two that differ may be the same over cells.
    let name = |position: usize| format!("__walkstore_group_{position}");
    let named = groups.iter().enumerate().map(|(position, (_, lifted))| lifted.clone().alias(name(position)));
    let columns = Vec::from_iter(named.chain(cells.schema().columns().into_iter().map(Expr::Column)));
    let column_of = |group: Expr| {
        let position = groups.iter().position(|(own, _)| **own == group);
        Ok(position.map_or(Transformed::no(group), |position| Transformed::yes(ident(name(position)))))
    };
    let group_expr = aggregate.group_expr.iter().cloned().map(|group| match group {
        Expr::GroupingSet(_) => Ok(group.map_children(column_of)?.data),
        _ => Ok(column_of(group)?.data),
    });
    let input = Arc::new(cells.project(columns)?.build()?);
    let merges = merges.into_iter().enumerate().map(|(position, merge)| merge.alias(merged_name(position)));
    let merged = Aggregate::try_new(input, group_expr.collect::<Result<_>>()?, merges.collect())?;

    let kept = aggregate.schema.fields().len() - results.len();
    let outputs = merged.schema.columns().into_iter().take(kept).map(Expr::Column).chain(results);
    let outputs = outputs
        .zip(aggregate.schema.columns())
        .map(|(output, own)| output.alias_qualified(own.relation, own.name));
    let outputs = Vec::from_iter(outputs);
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(merged)).project(outputs)?.build()
}
