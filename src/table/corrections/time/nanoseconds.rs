//! Times, durations and intervals as exact numbers of nanoseconds, in 128 bits, which hold them all.

use std::sync::{Arc, LazyLock};

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, ListArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Int64Type, IntervalMonthDayNanoType, IntervalUnit};
use datafusion::common::{DFSchema, ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::preimage::PreimageResult;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{
    Cast, ColumnarValue, Expr, ExprSchemable, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, lit,
};

use crate::array::value_type;
use crate::log::unit_nanos;

const NUMBER: DataType = DataType::Decimal128(38, 0);
const DAY: i128 = 86_400 * 1_000_000_000;
const DAYS_IN_A_MONTH: i128 = 30;

/// A time's distance from the epoch, or the length of a duration or an interval. A list gives a list of them.
pub(super) fn nanoseconds(expr: Expr) -> Expr {
    function().call(vec![expr])
}

pub(super) fn literal(nanoseconds: Option<i128>) -> Expr {
    lit(ScalarValue::Decimal128(nanoseconds, 38, 0))
}

/// The length of an interval, or of the duration that it is a cast of. That cast fails beyond 292 years.
pub(super) fn length(interval: Expr, schema: &DFSchema) -> Expr {
    match without_cast_to_interval(interval, schema) {
        // `> ALL (list)` and its like are planned with these.
        Expr::ScalarFunction(call)
            if matches!(call.name(), "array_min" | "array_max") && gives_intervals(&call.args[0], schema) =>
        {
            call.func.call(call.args.into_iter().map(nanoseconds).collect())
        }
        other => nanoseconds(other),
    }
}

pub(super) fn without_cast_to_interval(interval: Expr, schema: &DFSchema) -> Expr {
    let is_span = |from: DataType| matches!(value_type(&from), DataType::Duration(_) | DataType::Interval(_));
    match interval {
        Expr::Cast(Cast { expr, field })
            if field.data_type() == &DataType::Interval(IntervalUnit::MonthDayNano)
                && expr.get_type(schema).is_ok_and(is_span) =>
        {
            *expr
        }
        other => other,
    }
}

/// Whether values of a type are intervals, or lists of them.
pub(super) fn has_intervals(data_type: &DataType) -> bool {
    match value_type(data_type) {
        DataType::List(item) => has_intervals(item.data_type()),
        other => matches!(other, DataType::Interval(_)),
    }
}

pub(super) fn gives_intervals(expr: &Expr, schema: &DFSchema) -> bool {
    expr.get_type(schema).is_ok_and(|data_type| has_intervals(&data_type))
}

pub(super) fn of_array(values: &ArrayRef) -> Result<Decimal128Array> {
    let data_type = value_type(values.data_type());
    let values = cast(values, data_type)?;
    let numbers: Decimal128Array = match unit_nanos(data_type) {
        Some(unit) => cast(&values, &DataType::Int64)?
            .as_primitive::<Int64Type>()
            .unary(|ticks| i128::from(ticks) * unit),
        None if matches!(data_type, DataType::Interval(_) | DataType::Null) => {
            let intervals = cast(&values, &DataType::Interval(IntervalUnit::MonthDayNano))?;
            intervals.as_primitive::<IntervalMonthDayNanoType>().unary(|parts| {
                let days = i128::from(parts.months) * DAYS_IN_A_MONTH + i128::from(parts.days);
                days * DAY + i128::from(parts.nanoseconds)
            })
        }
        None => return internal_err!("{data_type} is no time, duration or interval"),
    };
    Ok(numbers.with_data_type(NUMBER))
}

pub(super) fn of_value(value: &ScalarValue) -> Result<Option<i128>> {
    Ok(of_array(&value.to_array()?)?.iter().next().flatten())
}

/// A number of a type's own units as a value of that type, if it has one so large.
pub(super) fn from_ticks(ticks: Option<i128>, data_type: &DataType) -> Option<ScalarValue> {
    ScalarValue::Int64(ticks.map(i64::try_from).transpose().ok()?).cast_to(data_type).ok()
}

pub(super) fn function() -> Arc<ScalarUDF> {
    static FUNCTION: LazyLock<Arc<ScalarUDF>> =
        LazyLock::new(|| Arc::new(Nanoseconds(Signature::any(1, Volatility::Immutable)).into()));
    Arc::clone(&FUNCTION)
}

#[derive(Debug, Eq, Hash, PartialEq)]
struct Nanoseconds(Signature);

fn result_type(argument: &DataType) -> DataType {
    match argument {
        DataType::List(item) => DataType::new_list(result_type(item.data_type()), true),
        _ => NUMBER,
    }
}

fn evaluate(values: &ArrayRef) -> Result<ArrayRef> {
    let Some(lists) = values.as_list_opt::<i32>() else { return Ok(Arc::new(of_array(values)?)) };
    let items = evaluate(lists.values())?;
    let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(item, lists.offsets().clone(), items, lists.nulls().cloned())?))
}

impl ScalarUDFImpl for Nanoseconds {
    fn name(&self) -> &str {
        "walkstore_nanoseconds"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(result_type(&arguments[0]))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(match &call.args[0] {
            ColumnarValue::Array(values) => evaluate(values)?.into(),
            ColumnarValue::Scalar(value) => {
                ScalarValue::try_from_array(&evaluate(&value.to_array()?)?, 0)?.into()
            }
        })
    }

    /// The values of a column that equal a constant: one, or none if the constant lies between two. With these
    /// the optimizer compares the column itself, so that a scan can skip rows by their bounds.
    fn preimage(&self, args: &[Expr], constant: &Expr, context: &SimplifyContext) -> Result<PreimageResult> {
        let data_type = context.get_data_type(&args[0])?;
        let range = || {
            let ScalarValue::Decimal128(Some(nanoseconds), _, 0) = *constant.as_literal()? else {
                return None;
            };
            let unit = unit_nanos(&data_type)?;
            let below = nanoseconds.div_euclid(unit);
            let start = from_ticks(Some(below + i128::from(nanoseconds % unit != 0)), &data_type)?;
            Interval::try_new(start, from_ticks(Some(below + 1), &data_type)?).ok()
        };
        let of_column = |range| PreimageResult::Range { expr: args[0].clone(), interval: Box::new(range) };
        Ok(range().map_or(PreimageResult::None, of_column))
    }
}
