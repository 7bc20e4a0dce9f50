//! Takes `min`, `max`, `least` and `greatest` of intervals by their length, and counts distinct ones by it.
//!
//! The result is one of the intervals as it was given, since a month is not 30 days when it is added to a date.

use std::collections::VecDeque;
use std::sync::{Arc, LazyLock};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Case, Expr, ExprSchemable, Signature, Volatility,
    WindowFunctionDefinition,
};

use super::nanoseconds::{self, gives_intervals, length};
use crate::array::value_type;
use crate::table::corrections::exprs::wrap;

pub(crate) fn by_length(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    let takes_intervals = |arguments: &[Expr]| {
        let first = arguments.first().and_then(|first| first.get_type(schema).ok());
        first.is_some_and(|first| matches!(value_type(&first), DataType::Interval(_)))
    };
    let (function, arguments) = match expr {
        Expr::AggregateFunction(call) => (&mut call.func, &mut call.params.args),
        Expr::WindowFunction(call) => match &mut call.fun {
            WindowFunctionDefinition::AggregateUDF(function) => (function, &mut call.params.args),
            WindowFunctionDefinition::WindowUDF(_) => return Ok(false),
        },
        Expr::ScalarFunction(call)
            if matches!(call.name(), "least" | "greatest") && takes_intervals(&call.args) =>
        {
            if call.args.iter().any(Expr::is_volatile) {
                return plan_err!(
                    "{} cannot take an interval that is random; compute it in a subquery",
                    call.name()
                );
            }
            let lengths = Vec::from_iter(call.args.iter().map(|interval| length(interval.clone(), schema)));
            let choices =
                lengths.iter().cloned().map(Box::new).zip(call.args.iter().cloned().map(Box::new)).collect();
            *expr = Expr::Case(Case::new(Some(Box::new(call.func.call(lengths))), choices, None));
            return Ok(true);
        }
        Expr::ScalarFunction(call)
            if matches!(call.name(), "array_min" | "array_max" | "array_sort")
                && gives_intervals(&call.args[0], schema) =>
        {
            return plan_err!(
                "{} cannot order intervals by their length; unnest the list first",
                call.name()
            );
        }
        _ => return Ok(false),
    };
    match function.name() {
        "min" if takes_intervals(arguments) => *function = Extreme::Shortest.function(),
        "max" if takes_intervals(arguments) => *function = Extreme::Longest.function(),
        "count" if takes_intervals(arguments) => wrap(&mut arguments[0], |interval| length(interval, schema)),
        _ => return Ok(false),
    }
    Ok(true)
}

#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub(super) enum Extreme {
    Shortest,
    Longest,
}

impl Extreme {
    pub(super) fn function(self) -> Arc<AggregateUDF> {
        Arc::new(self.into())
    }

    fn start(self, call: &AccumulatorArgs, slides: bool) -> Box<dyn Accumulator> {
        let data_type = call.return_field.data_type().clone();
        Box::new(ExtremeCandidates { extreme: self, data_type, slides, intervals: VecDeque::new() })
    }

    fn prefers(self, length: i128, other: i128) -> bool {
        if self == Self::Shortest { length < other } else { length > other }
    }
}

impl AggregateUDFImpl for Extreme {
    fn name(&self) -> &str {
        match self {
            Self::Shortest => "walkstore_shortest",
            Self::Longest => "walkstore_longest",
        }
    }

    fn signature(&self) -> &Signature {
        static SIGNATURE: LazyLock<Signature> = LazyLock::new(|| Signature::any(1, Volatility::Immutable));
        &SIGNATURE
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.start(&call, false))
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.start(&call, true))
    }
}

/// The extreme so far, and in a sliding window those that would take its place in turn.
#[derive(Debug)]
struct ExtremeCandidates {
    extreme: Extreme,
    data_type: DataType,
    slides: bool,
    /// Each with its length, in the order that they came.
    intervals: VecDeque<(i128, ScalarValue)>,
}

impl Accumulator for ExtremeCandidates {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for (row, length) in nanoseconds::of_array(&values[0])?.iter().enumerate() {
            let Some(length) = length else { continue };
            while self.intervals.pop_back_if(|(other, _)| self.extreme.prefers(length, *other)).is_some() {}
            if self.slides || self.intervals.is_empty() {
                self.intervals.push_back((length, ScalarValue::try_from_array(&values[0], row)?));
            }
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for length in nanoseconds::of_array(&values[0])?.iter().flatten() {
            self.intervals.pop_front_if(|(oldest, _)| *oldest == length);
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.slides
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.intervals
            .front()
            .map_or_else(|| (&self.data_type).try_into(), |(_, interval)| Ok(interval.clone()))
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.intervals.capacity() * size_of::<(i128, ScalarValue)>()
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_refused};
    use crate::table::corrections::time::RUNS;

    #[test]
    fn datafusion_takes_any_number_of_hours_for_less_than_a_day() {
        for (query, expected) in [
            ("SELECT max(i) FROM runs", "72 hours"),
            ("SELECT min(i) FROM runs GROUP BY k > 1 ORDER BY k > 1", "1 hours; 1 days 12 hours"),
            (
                "SELECT min(i) OVER (ORDER BY k ROWS 1 PRECEDING) FROM runs ORDER BY k",
                "1 hours; 1 hours; 1 days 12 hours",
            ),
            ("SELECT least(d, INTERVAL '2 days', NULL) FROM runs ORDER BY k", "1 hours; 2 days; 36 hours"),
            ("SELECT greatest(INTERVAL '1 month', INTERVAL '31 days')", "31 days"),
        ] {
            assert_corrected(&format!("{RUNS} {query}"), expected);
        }
        assert_refused("SELECT array_sort([INTERVAL '48 hours', INTERVAL '1 day'])", "unnest");
    }
}
