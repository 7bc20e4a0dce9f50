//! Keeps the order of a query's rows through the steps that would lose it.
//!
//! DataFusion's joins, windows and sorts shuffle rows that tie, which would change the paths of entities that have
//! several rows at one time. So rows are numbered below those steps, and put back in order above them.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, SortExpr};

/// An optimized plan whose rows keep the order of the table that the column `lead` comes from, or that of a sort.
pub(super) fn keep_order(plan: LogicalPlan, lead: usize) -> Result<LogicalPlan> {
    if !loses_order(&plan, lead) {
        return Ok(plan);
    }
    let (columns, (plan, numbers)) = (plan.schema().columns(), numbered(plan, lead, 0)?);
    LogicalPlanBuilder::from(plan).sort([numbers.sort(true, false)])?.project(columns)?.build()
}

/// The number of the input whose rows a step passes on with this column, and a column there that it is made of.
fn origin(step: &LogicalPlan, column: usize) -> Option<(usize, usize)> {
    use LogicalPlan::*;
    let names = match step {
        SubqueryAlias(_) => return Some((0, column)),
        Projection(projection) => Vec::from_iter(projection.expr[column].column_refs().into_iter().cloned()),
        Filter(_) | Limit(_) | Sort(_) | Window(_) | Join(_) => {
            vec![step.schema().qualified_field(column).into()]
        }
        _ => return None,
    };
    let places = step.inputs().into_iter().enumerate().flat_map(|(number, input)| {
        names.iter().filter_map(move |name| Some((number, input.schema().maybe_index_of_column(name)?)))
    });
    let has_columns = !step.inputs()[0].schema().fields().is_empty();
    places.min().or(has_columns.then_some((0, 0)))
}

fn loses_order(plan: &LogicalPlan, lead: usize) -> bool {
    origin(plan, lead).is_some_and(|(input, lead)| {
        matches!(plan, LogicalPlan::Sort(_) | LogicalPlan::Window(_) | LogicalPlan::Join(_))
            || loses_order(plan.inputs()[input], lead)
    })
}

/// The plan with one more column, which ascends in the order that its rows should have.
fn numbered(plan: LogicalPlan, lead: usize, depth: usize) -> Result<(LogicalPlan, Expr)> {
    let with_numbers = |plan: LogicalPlan, order: Vec<SortExpr>| {
        let name = format!("__walkstore_order_{depth}");
        let numbers = if order.is_empty() { row_number() } else { row_number().order_by(order).build()? };
        let plan = LogicalPlanBuilder::from(plan).window([numbers.alias(&name)])?.build()?;
        Ok((plan, Column::new_unqualified(name).into()))
    };
    let Some((leader, lead)) = origin(&plan, lead).filter(|_| loses_order(&plan, lead)) else {
        return with_numbers(plan, Vec::new());
    };
    let (input, numbers) = numbered(plan.inputs()[leader].clone(), lead, depth + 1)?;
    let mut inputs = (0..).map(|number| (number == leader).then(|| input.clone()));
    let replace = |old| Ok(Transformed::yes(inputs.next().flatten().unwrap_or(old)));
    match plan.map_children(replace)?.data {
        LogicalPlan::Sort(mut sort) => {
            sort.expr.push(numbers.sort(true, false));
            let order = sort.expr.clone();
            with_numbers(LogicalPlan::Sort(sort), order)
        }
        LogicalPlan::Projection(projection) => {
            let exprs = projection.expr.into_iter().chain([numbers.clone()]);
            let input = Arc::unwrap_or_clone(projection.input);
            Ok((LogicalPlanBuilder::from(input).project(exprs)?.build()?, numbers))
        }
        other => Ok((other.recompute_schema()?, numbers)),
    }
}
