//! Reads the arguments of table functions.

use std::ops::RangeInclusive;

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;

/// Checks that a call has as many arguments as `usage` shows.
pub(super) fn check_count(exprs: &[Expr], count: RangeInclusive<usize>, usage: &str) -> Result<()> {
    if !count.contains(&exprs.len()) {
        return plan_err!("wrong number of arguments; the call is {usage}");
    }
    Ok(())
}

/// An argument that is a string, or a bare name.
pub(super) fn string<'a>(expr: &'a Expr, usage: &str) -> Result<&'a str> {
    let text = match expr {
        Expr::Column(column) if column.relation.is_none() => Some(column.name()),
        other => other.as_literal().and_then(|literal| literal.try_as_str().flatten()),
    };
    text.ok_or_else(|| plan_datafusion_err!("{expr} is not a string in single quotes; the call is {usage}"))
}
