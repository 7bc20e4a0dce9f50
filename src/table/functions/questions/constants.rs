//! Evaluates arguments that must be constants.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, ScalarValue, plan_datafusion_err, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlanBuilder, cast};

use crate::array::value_type;
use crate::table::config::Corrections;

/// The session, as it plans the parts of a call. They are corrected whatever tables they read.
pub(super) fn corrected(session: &dyn Session) -> Option<SessionState> {
    let mut state = session.as_any().downcast_ref::<SessionState>()?.clone();
    Corrections::extend(state.config_mut().options_mut());
    Some(state)
}

/// The value of the argument of this name, in the query that a session is planning now.
pub(super) fn evaluate(name: &str, argument: &Expr, session: &dyn Session) -> Result<ScalarValue> {
    if let Expr::Literal(value, _) = argument {
        return Ok(value.clone());
    }
    let no_constant = || plan_datafusion_err!("{name} must be a constant, not {}", argument.human_display());
    if argument.any_column_refs() {
        return Err(no_constant());
    }
    let query = LogicalPlanBuilder::empty(true).project([argument.clone()])?.build()?;
    let folded =
        corrected(session).map_or_else(|| session.optimize(&query), |state| state.optimize(&query))?;
    folded.expressions().pop().and_then(|value| value.unalias().as_literal().cloned()).ok_or_else(no_constant)
}

/// The argument with the zone of `time`, if it is a timestamp that has none.
pub(super) fn in_zone_of(argument: &Expr, time: Option<&DataType>) -> Expr {
    match (argument.get_type(&DFSchema::empty()), time, argument.clone()) {
        (Ok(DataType::Timestamp(unit, None)), Some(DataType::Timestamp(_, Some(zone))), argument) => {
            match argument {
                Expr::Literal(..) => argument,
                // Text may name a zone of its own, and any year.
                Expr::Cast(Cast { expr, .. })
                    if expr.as_literal().is_some_and(|value| value.data_type().is_string()) =>
                {
                    *expr
                }
                _ => cast(argument, DataType::Timestamp(unit, Some(Arc::clone(zone)))),
            }
        }
        (.., argument) => argument,
    }
}

/// The items of a value, if it is a list.
pub(super) fn items(value: &ArrayRef) -> Result<Option<ArrayRef>> {
    let (DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _)) =
        value.data_type()
    else {
        return Ok(None);
    };
    Ok(Some(arrow::compute::cast(value, &DataType::LargeList(item.clone()))?.as_list::<i64>().value(0)))
}

/// An argument that is a string, or a bare name.
pub(super) fn text(name: &str, argument: &Expr, session: &dyn Session) -> Result<String> {
    match &names(name, argument, session)?[..] {
        [text] => Ok(text.clone()),
        _ => plan_err!("{name} must be one string in single quotes, not {}", argument.human_display()),
    }
}

/// An argument that is such a string, a list of them, or NULL for none.
pub(super) fn names(name: &str, argument: &Expr, session: &dyn Session) -> Result<Vec<String>> {
    if let Expr::Column(column) = argument
        && column.relation.is_none()
    {
        return Ok(vec![column.name.clone()]);
    }
    let value = evaluate(name, argument, session)?;
    if value.is_null() {
        return Ok(Vec::new());
    }
    let value = value.to_array()?;
    let texts = items(&value)?.unwrap_or(value);
    if texts.is_empty() || !value_type(texts.data_type()).is_string() || texts.logical_null_count() > 0 {
        return plan_err!("{name}: {} is not a string in single quotes", argument.human_display());
    }
    let texts = arrow::compute::cast(&texts, &DataType::Utf8View)?;
    Ok(texts.as_string_view().iter().flatten().map(str::to_owned).collect())
}
