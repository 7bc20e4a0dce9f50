//! Arguments that are evaluated whenever a query is planned, so that `now()` in a view is the time of the query.
//!
//! DataFusion turns the arguments of a call into constants while it reads the SQL. It leaves subqueries alone, so
//! such an argument travels as `EXISTS (SELECT argument)`.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::logical_expr::{Cast, Expr, LogicalPlan, LogicalPlanBuilder, cast, exists};

use super::input::corrected;

/// An argument in the form that it travels in.
pub(super) fn defer(argument: Expr) -> Result<Expr> {
    Ok(match argument {
        Expr::Literal(..) => argument,
        _ => exists(Arc::new(select(argument)?)),
    })
}

fn select(expr: Expr) -> Result<LogicalPlan> {
    LogicalPlanBuilder::empty(true).project([expr])?.build()
}

/// The value of a deferred argument, unless it is no constant. A time without a zone gets that of `time`.
pub(super) fn evaluate(
    query: &LogicalPlan,
    time: Option<&DataType>,
    session: &dyn Session,
) -> Result<Option<ScalarValue>> {
    let mut argument = query.expressions().swap_remove(0).unalias();
    if let (DataType::Timestamp(unit, None), Some(DataType::Timestamp(_, Some(zone)))) =
        (query.schema().field(0).data_type(), time)
    {
        argument = match argument {
            // Text may name a zone of its own, and any year.
            Expr::Cast(Cast { expr, .. })
                if expr.as_literal().is_some_and(|value| value.data_type().is_string()) =>
            {
                *expr
            }
            _ => cast(argument, DataType::Timestamp(*unit, Some(Arc::clone(zone)))),
        };
    }
    let query = select(argument)?;
    let folded =
        corrected(session).map_or_else(|| session.optimize(&query), |state| state.optimize(&query))?;
    Ok(folded.expressions().pop().and_then(|value| value.unalias().as_literal().cloned()))
}
