//! Turns a `DELETE`, a `TRUNCATE` or an `UPDATE` of a walk table into a query for the rows that it changes.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{not_impl_err, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{
    Cast, DmlStatement, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, Projection, WriteOp, ident,
};
use datafusion::optimizer::AnalyzerRule;

use super::target::EditTarget;
use crate::schema::essence;
use crate::table::WalkTable;
use crate::table::folder::commits::Operation;

/// The name of the row numbers of a table that has none of its own.
const NUMBERS: &str = "__walkstore_edited_row";

#[derive(Debug)]
pub(crate) struct PlanEdits;

impl AnalyzerRule for PlanEdits {
    fn name(&self) -> &str {
        "walkstore_plan_edits"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |step: LogicalPlan| {
            if let LogicalPlan::Dml(statement) = &step
                && matches!(statement.op, WriteOp::Delete | WriteOp::Truncate | WriteOp::Update)
                && let Ok(target) = source_as_provider(&statement.target)
                && let Some(table) = WalkTable::behind(target.as_ref())
            {
                return as_insert(statement, table).map(Transformed::yes);
            }
            Ok(Transformed::no(step))
        };
        plan.transform_down(rewrite).data()
    }
}

fn as_insert(statement: &DmlStatement, mut table: WalkTable) -> Result<LogicalPlan> {
    if table.location.urls.len() > 1 || table.location.has_glob() {
        return plan_err!("DELETE and UPDATE need a table that is one directory or one file, and no pattern");
    }
    table = if table.row_id.is_some() { table } else { table.with_row_id(NUMBERS)? };
    table.is_edited = true;
    let numbers = table.row_id.as_ref().map_or(NUMBERS, |field| field.name()).to_owned();
    let source = provider_as_source(Arc::new(table.clone()));
    let scan = LogicalPlanBuilder::scan(statement.table_name.clone(), source, None)?.build()?;
    let (operation, rows, assignments) = match (&statement.op, statement.input.as_ref()) {
        (WriteOp::Truncate, _) => (Operation::Delete, scan, Vec::new()),
        (WriteOp::Update, LogicalPlan::Projection(update)) => {
            (Operation::Update, over(&update.input, scan)?, assignments(update))
        }
        (WriteOp::Update, _) => return not_impl_err!("this UPDATE does not say what it sets"),
        (_, rows) => (Operation::Delete, over(rows, scan)?, Vec::new()),
    };
    if assignments.iter().any(|(name, _)| *name == numbers) {
        return plan_err!("{numbers:?} numbers the rows, so it cannot be set");
    }
    let query = new_values(rows, &numbers, assignments)?;
    let target = EditTarget::new(table, operation, query.schema().as_arrow());
    let insert = WriteOp::Insert(InsertOp::Append);
    let target = provider_as_source(Arc::new(target));
    Ok(LogicalPlan::Dml(DmlStatement::new(statement.table_name.clone(), target, insert, Arc::new(query))))
}

/// The steps that pick a statement's rows, over another scan of its table.
fn over(rows: &LogicalPlan, scan: LogicalPlan) -> Result<LogicalPlan> {
    match rows {
        LogicalPlan::TableScan(own) if own.filters.is_empty() && own.fetch.is_none() => Ok(scan),
        LogicalPlan::Filter(_) | LogicalPlan::Limit(_) | LogicalPlan::SubqueryAlias(_) => {
            let input = over(rows.inputs()[0], scan)?;
            rows.with_new_exprs(rows.expressions(), vec![input])
        }
        other => not_impl_err!("DELETE and UPDATE cannot pick their rows by {}", other.display()),
    }
}

/// The columns that an `UPDATE` sets, and their new values.
fn assignments(update: &Projection) -> Vec<(String, Expr)> {
    let outputs = update.schema.fields().iter().zip(&update.expr);
    let outputs = outputs.map(|(field, value)| (field.name().clone(), value.clone().unalias()));
    outputs.filter(|(name, value)| value.try_as_col().is_none_or(|column| column.name != *name)).collect()
}

/// The number of each row, and then its new values. The casts that DataFusion has added get a step of their own, as in
/// an `INSERT`, so that the same correction keeps them from changing a value.
fn new_values(rows: LogicalPlan, numbers: &str, assignments: Vec<(String, Expr)>) -> Result<LogicalPlan> {
    let mut values = vec![ident(numbers)];
    let mut casts = vec![ident(numbers)];
    for (position, (name, value)) in assignments.into_iter().enumerate() {
        let own_name = format!("__walkstore_value_{position}");
        let must_be_exact = |cast: &Cast| {
            let to = essence(cast.field.data_type());
            let is_from_flag = cast.expr.get_type(rows.schema()).is_ok_and(|from| from == DataType::Boolean);
            let is_harmless = is_from_flag || to.is_floating() || to.is_string() || to.is_binary();
            cast.expr.as_literal().is_some() || !is_harmless
        };
        let (value, cast) = match value {
            Expr::Cast(cast) if must_be_exact(&cast) => {
                (*cast.expr, Expr::Cast(Cast { expr: Box::new(ident(&own_name)), field: cast.field }))
            }
            value => (value, ident(&own_name)),
        };
        values.push(value.alias(own_name));
        casts.push(cast.alias(name));
    }
    LogicalPlanBuilder::from(rows).project(values)?.project(casts)?.build()
}
