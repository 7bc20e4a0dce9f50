//! Reads filters on a column whose values ascend as sets of rows.

use std::ops::Range;

use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, InListExpr, IsNullExpr};

use super::conditions::{PhysicalRef, constant_value};
use crate::file::RowSet;

/// A place among values that ascend, with NULLs last.
#[derive(Clone, Eq, Hash, PartialEq)]
pub(super) enum Cut {
    Before(ScalarValue),
    After(ScalarValue),
    BeforeNulls,
}

/// Exactly the numbers in column `name` for which a filter holds, if [`rows_between_cuts`] can read it.
pub(crate) fn selected_rows(filter: &PhysicalRef, name: &str) -> Option<RowSet> {
    let row = |number: i64| Some(usize::try_from(number.max(0)).unwrap_or(usize::MAX));
    rows_between_cuts(filter, name, &mut |cut| match cut {
        Cut::Before(ScalarValue::Int64(number)) => row(number?),
        Cut::After(ScalarValue::Int64(number)) => row(number?.saturating_add(1)),
        Cut::BeforeNulls => Some(usize::MAX),
        _ => None,
    })
}

/// Exactly the rows for which a filter holds, if it is made of comparisons, `IN` lists and `IS NULL` tests of the
/// column `name`, joined by `AND` and `OR`. `row_at` gives the first row past a cut.
pub(super) fn rows_between_cuts(
    filter: &PhysicalRef,
    name: &str,
    row_at: &mut dyn FnMut(Cut) -> Option<usize>,
) -> Option<RowSet> {
    let is_own =
        |expr: &PhysicalRef| expr.downcast_ref::<Column>().is_some_and(|column| column.name() == name);
    if let Some(list) =
        filter.downcast_ref::<InListExpr>().filter(|list| !list.negated() && is_own(list.expr()))
    {
        let rows = list.list().iter().map(|item| compare(Operator::Eq, item, row_at));
        let mut rows = rows.collect::<Option<Vec<_>>>()?;
        rows.sort_unstable_by_key(|rows| rows.start);
        return Some(rows.into_iter().collect());
    }
    if filter.downcast_ref::<IsNullExpr>().is_some_and(|test| is_own(test.arg())) {
        return Some((row_at(Cut::BeforeNulls)?..usize::MAX).into());
    }
    let binary = filter.downcast_ref::<BinaryExpr>()?;
    let (left, right) = (binary.left(), binary.right());
    let mut side = |side| rows_between_cuts(side, name, row_at);
    match *binary.op() {
        Operator::And => Some(side(left)?.intersection(&side(right)?)),
        Operator::Or => Some(side(left)?.union(&side(right)?)),
        op if is_own(left) => compare(op, right, row_at).map(RowSet::from),
        op if is_own(right) => compare(op.swap()?, left, row_at).map(RowSet::from),
        _ => None,
    }
}

/// The rows whose value `v` has `v op constant`.
fn compare(
    op: Operator,
    constant: &PhysicalRef,
    row_at: &mut dyn FnMut(Cut) -> Option<usize>,
) -> Option<Range<usize>> {
    let value = constant_value(constant)?;
    let before = Cut::Before(value.clone());
    let after = Cut::After(value.clone());
    let (start, end) = match op {
        Operator::Eq => (Some(before), after),
        Operator::Lt => (None, before),
        Operator::LtEq => (None, after),
        Operator::Gt => (Some(after), Cut::BeforeNulls),
        Operator::GtEq => (Some(before), Cut::BeforeNulls),
        _ => return None,
    };
    if value.is_null() {
        return Some(0..0);
    }
    Some(start.map_or(Some(0), &mut *row_at)?..row_at(end)?)
}
