//! Answers aggregates over one state column from the counts that files store.
//!
//! An aggregate that only counts rows, or takes minima and maxima, cannot tell a thousand equal rows from
//! one row that weighs a thousand. So its scan is replaced by a [`CountsTable`] of weighted rows, and each
//! count by a sum of weights. Filters and expressions in between stay as they are.

mod table;

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::Transformed;
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, LogicalPlan, LogicalPlanBuilder, TableScan, lit, when};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::extremes::described_input;
use crate::array::Kind;
use crate::table::provider::table::{WalkTable, is_pure};
use table::{CountsTable, WEIGHT};

#[derive(Debug)]
pub(crate) struct AnswerFromCounts;

impl OptimizerRule for AnswerFromCounts {
    fn name(&self) -> &str {
        "walkstore_answer_from_counts"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::TopDown)
    }

    fn rewrite(&self, plan: LogicalPlan, _: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Aggregate(aggregate) = &plan else { return Ok(Transformed::no(plan)) };
        if let Some(input) = described_input(aggregate) {
            let mut described = aggregate.clone();
            described.input = Arc::new(input);
            return Ok(Transformed::yes(LogicalPlan::Aggregate(described)));
        }
        Ok(weigh_aggregate(aggregate)?.map_or(Transformed::no(plan), Transformed::yes))
    }
}

fn weight() -> Expr {
    Expr::Column(Column::from_name(WEIGHT))
}

fn weigh_aggregate(aggregate: &Aggregate) -> Result<Option<LogicalPlan>> {
    let groups = &aggregate.group_expr;
    let plain_groups = groups.iter().all(|group| is_pure(group) && !matches!(group, Expr::GroupingSet(_)));
    let weighed = aggregate.aggr_expr.iter().map(weigh_function).collect::<Option<Vec<_>>>();
    let Some(weighed) = weighed.filter(|_| plain_groups) else { return Ok(None) };
    let Some(input) = weigh_input(&aggregate.input)? else { return Ok(None) };

    let columns = aggregate.schema.columns();
    let mut outputs: Vec<Expr> = columns[..groups.len()].iter().cloned().map(Expr::Column).collect();
    let mut functions = Vec::new();
    for ((function, is_count), column) in weighed.into_iter().zip(&columns[groups.len()..]) {
        let name = format!("{WEIGHT}_{}", functions.len());
        let mut output = Expr::Column(Column::from_name(&name));
        if is_count {
            // The sum of no rows is NULL, but their count is 0.
            output = when(output.clone().is_not_null(), output).otherwise(lit(0i64))?;
        }
        functions.push(function.alias(name));
        outputs.push(output.alias_qualified(column.relation.clone(), &column.name));
    }
    let summed = Aggregate::try_new(Arc::new(input), groups.clone(), functions)?;
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(summed)).project(outputs)?.build().map(Some)
}

/// An aggregate function over weighted rows, and whether it was a count.
fn weigh_function(expr: &Expr) -> Option<(Expr, bool)> {
    let function = expr.clone().unalias_nested().data;
    let Expr::AggregateFunction(AggregateFunction { func, params }) = &function else { return None };
    match func.name() {
        _ if !is_pure(&function) => None,
        "min" | "max" => Some((function, false)),
        "count" if params.distinct => Some((function, false)),
        "count" => {
            let always = |arg: &&Expr| arg.as_literal().is_some_and(|literal| !literal.is_null());
            let present = params.args.iter().filter(|arg| !always(arg)).map(|arg| arg.clone().is_not_null());
            // The filter comes first, as it may guard the arguments.
            let conditions: Vec<Expr> =
                params.filter.iter().map(|filter| (**filter).clone()).chain(present).collect();
            let counted =
                conditions.into_iter().try_rfold(weight(), |value, condition| when(condition, value).end());
            Some((sum(counted.ok()?), true))
        }
        _ => None,
    }
}

/// The same plan with a weight on each row, if it is row-by-row work on a scan that counts can replace.
fn weigh_input(plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let below = |input| weigh_input(input).map(|weighed| weighed.map(LogicalPlanBuilder::from));
    let weighed = match plan {
        LogicalPlan::TableScan(scan) => weigh_scan(scan)?,
        LogicalPlan::SubqueryAlias(alias) => {
            below(&alias.input)?.map(|input| input.alias(alias.alias.clone())).transpose()?
        }
        LogicalPlan::Filter(filter) if is_pure(&filter.predicate) => {
            below(&filter.input)?.map(|input| input.filter(filter.predicate.clone())).transpose()?
        }
        LogicalPlan::Projection(projection) if projection.expr.iter().all(is_pure) => {
            let exprs = projection.expr.iter().cloned().chain([weight()]);
            below(&projection.input)?.map(|input| input.project(exprs)).transpose()?
        }
        _ => None,
    };
    weighed.map(LogicalPlanBuilder::build).transpose()
}

fn weigh_scan(scan: &TableScan) -> Result<Option<LogicalPlanBuilder>> {
    let table =
        source_as_provider(&scan.source).ok().and_then(|provider| WalkTable::behind(provider.as_ref()));
    let Some(table) = table.filter(|_| scan.fetch.is_none()) else { return Ok(None) };
    let schema = scan.source.schema();
    let filtered =
        |name: &str| scan.filters.iter().flat_map(Expr::column_refs).any(|column| column.name == name);
    let used = |name: &str| scan.projected_schema.has_column_with_unqualified_name(name) || filtered(name);
    let columns: Vec<usize> =
        (0..schema.fields().len()).filter(|&column| used(schema.field(column).name())).collect();

    let is_partition = |name: &str| table.location.partitions.find(name).is_some();
    let could_be_counted = |name: &String, data_type: &DataType| {
        table.file_schema.column_with_name(name).is_some()
            && !table.uncounted.contains(name)
            && Kind::of(data_type).is_ok()
    };
    let stored: Vec<_> = columns
        .iter()
        .map(|&column| schema.field(column))
        .filter(|field| !is_partition(field.name()))
        .collect();
    if stored.len() > 1 || !stored.iter().all(|field| could_be_counted(field.name(), field.data_type())) {
        return Ok(None);
    }
    let source = provider_as_source(Arc::new(CountsTable::new(table, columns)));
    LogicalPlanBuilder::scan_with_filters(scan.table_name.clone(), source, None, scan.filters.clone())
        .map(Some)
}
