//! Sorts intervals by their length, in `ORDER BY` and in windows, and lets a window be ordered by a duration.

use arrow::datatypes::{DataType, IntervalUnit};
use datafusion::common::{DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{
    Distinct, Expr, ExprSchemable, LogicalPlan, SortExpr, WindowFrameBound, WindowFrameUnits,
};

use super::nanoseconds::{self, gives_intervals, length, nanoseconds};
use crate::array::value_type;
use crate::table::corrections::exprs::wrap;

pub(crate) fn in_step(step: &mut LogicalPlan, schema: &DFSchema) -> bool {
    match step {
        LogicalPlan::Sort(sort) => by_length(keys(&mut sort.expr), schema),
        LogicalPlan::Distinct(Distinct::On(distinct)) => by_length(
            distinct.sort_expr.iter_mut().flat_map(|sort| keys(sort)).chain(&mut distinct.on_expr),
            schema,
        ),
        _ => false,
    }
}

pub(crate) fn in_expr(expr: &mut Expr, schema: &DFSchema) -> bool {
    match expr {
        // With `DISTINCT`, DataFusion sorts only by the argument itself.
        Expr::AggregateFunction(call) if !call.params.distinct => {
            by_length(keys(&mut call.params.order_by), schema)
        }
        Expr::WindowFunction(call) => {
            by_length(keys(&mut call.params.order_by).chain(&mut call.params.partition_by), schema)
        }
        _ => false,
    }
}

fn keys(sort: &mut [SortExpr]) -> impl Iterator<Item = &mut Expr> {
    sort.iter_mut().map(|key| &mut key.expr)
}

fn by_length<'a>(keys: impl Iterator<Item = &'a mut Expr>, schema: &DFSchema) -> bool {
    let intervals = keys.filter(|key| gives_intervals(key, schema));
    intervals.map(|key| wrap(key, |key| length(key, schema))).count() > 0
}

/// Gives a `RANGE` frame, which is the default, numbers in place of durations or intervals. DataFusion refuses those.
pub(crate) fn range_by_length(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    let Expr::WindowFunction(call) = expr else { return Ok(false) };
    let frame = &mut call.params.window_frame;
    let Some(key) = call.params.order_by.first_mut().filter(|_| frame.units == WindowFrameUnits::Range)
    else {
        return Ok(false);
    };
    let is_span = |own: DataType| matches!(value_type(&own), DataType::Duration(_) | DataType::Interval(_));
    if !key.expr.get_type(schema).is_ok_and(is_span) {
        return Ok(false);
    }
    wrap(&mut key.expr, nanoseconds);
    for bound in [&mut frame.start_bound, &mut frame.end_bound] {
        if let WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) = bound
            && !offset.is_null()
        {
            // Arrow would read a bare number as months.
            if offset.to_string().trim().parse::<f64>().is_ok() {
                return plan_err!(
                    "a RANGE of durations needs an interval, such as INTERVAL '{offset} seconds'"
                );
            }
            let interval = offset.cast_to(&DataType::Interval(IntervalUnit::MonthDayNano))?;
            *offset = ScalarValue::Utf8(nanoseconds::of_value(&interval)?.map(|length| length.to_string()));
        }
    }
    Ok(true)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_refused};
    use crate::table::corrections::time::RUNS;

    #[test]
    fn datafusion_sorts_intervals_field_by_field() {
        for (query, expected) in [
            ("SELECT k FROM runs ORDER BY i", "1; 3; 2"),
            ("SELECT k FROM runs ORDER BY i DESC LIMIT 1", "2"),
            ("SELECT array_agg(k ORDER BY i) FROM runs", "[1, 3, 2]"),
            ("SELECT row_number() OVER (ORDER BY i ROWS 1 PRECEDING) FROM runs ORDER BY k", "1; 3; 2"),
            ("SELECT DISTINCT ON (k > 0) k FROM runs ORDER BY k > 0, i DESC", "2"),
        ] {
            assert_corrected(&format!("{RUNS} {query}"), expected);
        }
    }

    #[test]
    fn datafusion_has_no_ranges_of_durations() {
        assert_corrected(&format!("{RUNS} SELECT rank() OVER (ORDER BY d) FROM runs ORDER BY k"), "1; 3; 2");
        let near = "count(*) OVER (ORDER BY d RANGE INTERVAL '1 day 11 hours' PRECEDING)";
        assert_corrected(&format!("{RUNS} SELECT {near} FROM runs ORDER BY k"), "1; 1; 2");
        assert_refused(
            &format!("{RUNS} SELECT count(*) OVER (ORDER BY d RANGE 60 PRECEDING) FROM runs"),
            "an interval",
        );
    }
}
