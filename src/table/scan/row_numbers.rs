//! Reads filters on row numbers as sets of rows.

use std::ops::Range;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, Literal};

use crate::file::RowSet;

/// Exactly the numbers in column `name` for which a filter holds, if it is made of comparisons and `IN`
/// lists of that column, joined by `AND` and `OR`.
pub(crate) fn selected_rows(filter: &Arc<dyn PhysicalExpr>, name: &str) -> Option<RowSet> {
    let is_number = |expr: &Arc<dyn PhysicalExpr>| {
        expr.downcast_ref::<Column>().is_some_and(|column| column.name() == name)
    };
    if let Some(list) =
        filter.downcast_ref::<InListExpr>().filter(|list| !list.negated() && is_number(list.expr()))
    {
        let mut rows =
            list.list().iter().map(|item| compare(Operator::Eq, item)).collect::<Option<Vec<_>>>()?;
        rows.sort_unstable_by_key(|rows| rows.start);
        return Some(rows.into_iter().collect());
    }
    let binary = filter.downcast_ref::<BinaryExpr>()?;
    let (left, right) = (binary.left(), binary.right());
    match *binary.op() {
        Operator::And => Some(selected_rows(left, name)?.intersection(&selected_rows(right, name)?)),
        Operator::Or => Some(selected_rows(left, name)?.union(&selected_rows(right, name)?)),
        op if is_number(left) => compare(op, right).map(RowSet::from),
        op if is_number(right) => compare(op.swap()?, left).map(RowSet::from),
        _ => None,
    }
}

/// The numbers `n` for which `n op literal` holds.
fn compare(op: Operator, literal: &Arc<dyn PhysicalExpr>) -> Option<Range<usize>> {
    let ScalarValue::Int64(value) = literal.downcast_ref::<Literal>()?.value() else { return None };
    let row =
        |offset: i64| usize::try_from(value.unwrap_or(0).saturating_add(offset).max(0)).unwrap_or(usize::MAX);
    let rows = match op {
        Operator::Eq => row(0)..row(1),
        Operator::Lt => 0..row(0),
        Operator::LtEq => 0..row(1),
        Operator::Gt => row(1)..usize::MAX,
        Operator::GtEq => row(0)..usize::MAX,
        _ => return None,
    };
    Some(if value.is_some() { rows } else { 0..0 })
}
