//! What the corrections share to read and change expressions.

use datafusion::logical_expr::{Between, BinaryExpr, Case, Expr, Operator};

/// The values that an expression compares with one another. There are none if it is no comparison.
pub(super) fn operands(expr: &mut Expr) -> Vec<&mut Expr> {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom,
            right,
        }) => vec![left, right],
        Expr::Between(Between { expr, low, high, .. }) => vec![expr, low, high],
        Expr::InList(list) => std::iter::once(&mut *list.expr).chain(&mut list.list).collect(),
        Expr::Case(Case { expr: Some(subject), when_then_expr, .. }) => std::iter::once(&mut **subject)
            .chain(when_then_expr.iter_mut().map(|(when, _)| &mut **when))
            .collect(),
        _ => Vec::new(),
    }
}

/// Replaces an expression with one that is made of it.
pub(super) fn wrap(expr: &mut Expr, outer: impl FnOnce(Expr) -> Expr) {
    *expr = outer(std::mem::take(expr));
}

/// The text of an expression that is a constant string.
pub(super) fn text_of(expr: &Expr) -> Option<&str> {
    expr.as_literal()?.try_as_str()?
}
