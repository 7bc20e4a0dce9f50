//! Follows a log through the steps of a query: where its keys end up, and the order of its rows.

mod arrivals;
mod keys;
mod order;

use datafusion::logical_expr::{Distinct, Expr, LogicalPlan};

pub(crate) use arrivals::{mark_interleaved, with_arrivals};
pub(crate) use keys::{LogColumns, find_log};
pub(crate) use order::{keep_order, keep_order_by};

/// The expressions that give a step's columns, if it computes them all.
fn outputs(step: &LogicalPlan) -> Option<&[Expr]> {
    match step {
        LogicalPlan::Projection(projection) => Some(&projection.expr),
        LogicalPlan::Distinct(Distinct::On(distinct)) => Some(&distinct.select_expr),
        _ => None,
    }
}

/// The columns of one of a step's inputs that some columns of the step are made of.
fn origins(step: &LogicalPlan, columns: &[usize], input: &LogicalPlan) -> Vec<usize> {
    if matches!(step, LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_)) {
        return columns.to_vec();
    }
    let names = columns.iter().flat_map(|&column| match outputs(step) {
        Some(outputs) => Vec::from_iter(outputs[column].column_refs().into_iter().cloned()),
        None => vec![step.schema().qualified_field(column).into()],
    });
    names.filter_map(|name| input.schema().maybe_index_of_column(&name)).collect()
}
