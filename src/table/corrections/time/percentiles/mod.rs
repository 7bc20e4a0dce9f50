//! Lets `median` and the percentiles take durations and intervals, which DataFusion refuses. They give durations.
//!
//! Each function stands in for the session's own, and leaves any other type to that.

mod accumulators;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, FieldRef, Schema, TimeUnit};
use datafusion::common::{ScalarValue, plan_err};
use datafusion::error::Result;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::function::{AccumulatorArgs, AggregateFunctionSimplification, StateFieldsArgs};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, ColumnarValue, Documentation, Expr, GroupsAccumulator,
    Signature, TypeSignature,
};

use crate::array::value_type;
use accumulators::{ExactPercentile, OfFloats};

const EXACT: [&str; 2] = ["median", "percentile_cont"];
const APPROXIMATE: [&str; 3] =
    ["approx_median", "approx_percentile_cont", "approx_percentile_cont_with_weight"];

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    for name in EXACT.into_iter().chain(APPROXIMATE) {
        let Ok(of_numbers) = state.udaf(name) else { continue };
        let signature =
            Signature { type_signature: TypeSignature::UserDefined, ..of_numbers.signature().clone() };
        state.register_udaf(Arc::new(Percentile { of_numbers, signature }.into()))?;
    }
    Ok(())
}

#[derive(Debug, Eq, Hash, PartialEq)]
struct Percentile {
    of_numbers: Arc<AggregateUDF>,
    signature: Signature,
}

/// The unit of a percentile of durations or intervals. It may lie between two of them, so it is never coarse.
fn result_unit(argument: &DataType) -> Option<TimeUnit> {
    match value_type(argument) {
        DataType::Duration(unit) => Some(TimeUnit::Microsecond.max(*unit)),
        DataType::Interval(_) => Some(TimeUnit::Nanosecond),
        _ => None,
    }
}

fn unit_for(arguments: &[FieldRef]) -> Option<TimeUnit> {
    result_unit(arguments.first()?.data_type())
}

fn float_field() -> FieldRef {
    Arc::new(Field::new("float", DataType::Float64, true))
}

/// The arguments, with floats in place of durations.
fn with_floats(arguments: &[FieldRef]) -> Vec<FieldRef> {
    let mut arguments = arguments.to_vec();
    if unit_for(&arguments).is_some() {
        arguments[0] = float_field();
    }
    arguments
}

/// The share of the values that lie below the one that a call asks for.
fn share_below(call: &AccumulatorArgs) -> Result<f64> {
    let Some(share) = call.exprs.get(1) else { return Ok(0.5) };
    let ColumnarValue::Scalar(ScalarValue::Float64(Some(share))) =
        share.evaluate(&RecordBatch::new_empty(Arc::new(Schema::empty())))?
    else {
        return plan_err!("the percentile must be a constant from 0 to 1, not {share}");
    };
    Ok(if call.order_bys.first().is_some_and(|key| key.options.descending) { 1.0 - share } else { share })
}

impl Percentile {
    fn is_exact(&self) -> bool {
        EXACT.contains(&self.name())
    }
}

impl AggregateUDFImpl for Percentile {
    fn name(&self) -> &str {
        self.of_numbers.name()
    }

    fn aliases(&self) -> &[String] {
        self.of_numbers.aliases()
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        let arguments = Vec::from_iter(types.iter().map(|own| Arc::new(Field::new("", own.clone(), true))));
        let coerced = fields_with_udf(&with_floats(&arguments), self.of_numbers.as_ref())?;
        let mut coerced = Vec::from_iter(coerced.iter().map(|field| field.data_type().clone()));
        if unit_for(&arguments).is_some() {
            coerced[0] = value_type(&types[0]).clone();
        }
        Ok(coerced)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        let unit = types.first().and_then(result_unit);
        unit.map_or_else(|| self.of_numbers.return_type(types), |unit| Ok(DataType::Duration(unit)))
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let Some(unit) = unit_for(call.expr_fields) else { return self.of_numbers.accumulator(call) };
        let expr_fields = &with_floats(call.expr_fields);
        // This also checks the other arguments.
        let inner = self.of_numbers.accumulator(AccumulatorArgs {
            expr_fields,
            return_field: float_field(),
            ..call
        })?;
        Ok(match self.is_exact() {
            true => Box::new(ExactPercentile::new(unit, share_below(&call)?, call.is_distinct)),
            false => Box::new(OfFloats { unit, inner }),
        })
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        match unit_for(call.input_fields) {
            None => self.of_numbers.state_fields(call),
            Some(_) if self.is_exact() => Ok(vec![ExactPercentile::state_field(call.name)]),
            Some(_) => {
                let input_fields = &with_floats(call.input_fields);
                self.of_numbers.state_fields(StateFieldsArgs {
                    input_fields,
                    return_field: float_field(),
                    ..call
                })
            }
        }
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        unit_for(call.expr_fields).is_none() && self.of_numbers.groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        self.of_numbers.create_groups_accumulator(call)
    }

    fn simplify(&self) -> Option<AggregateFunctionSimplification> {
        let simplify = self.of_numbers.simplify()?;
        Some(Box::new(move |call, context| {
            match result_unit(&context.get_data_type(&call.params.args[0])?) {
                Some(_) => Ok(Expr::AggregateFunction(call)),
                None => simplify(call, context),
            }
        }))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.of_numbers.order_sensitivity()
    }

    fn supports_null_handling_clause(&self) -> bool {
        self.of_numbers.supports_null_handling_clause()
    }

    fn supports_within_group_clause(&self) -> bool {
        self.of_numbers.supports_within_group_clause()
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.of_numbers.documentation()
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_right, plain};
    use crate::table::corrections::time::RUNS;

    #[test]
    fn datafusion_has_no_percentiles_of_durations() {
        for (call, expected) in [
            ("median(d)", "PT129600S"),
            ("median(i)", "PT129600S"),
            ("median(d) FILTER (WHERE k < 3)", "PT131400S"),
            ("median(d) FILTER (WHERE k > 3) IS NULL", "true"),
            ("median(DISTINCT arrow_cast(k / 2, 'Duration(Second)'))", "PT0.5S"),
            ("percentile_cont(0.85) WITHIN GROUP (ORDER BY d)", "PT220320S"),
            ("percentile_cont(1) WITHIN GROUP (ORDER BY i DESC)", "PT3600S"),
            ("quantile_cont(d, 0.25)", "PT66600S"),
            ("approx_median(d)", "PT129600S"),
            ("approx_percentile_cont(1) WITHIN GROUP (ORDER BY d)", "PT259200S"),
            ("approx_percentile_cont_with_weight(k, 0) WITHIN GROUP (ORDER BY d)", "PT3600S"),
        ] {
            assert_corrected(&format!("{RUNS} SELECT {call} FROM runs"), expected);
        }
        let sliding = "SELECT median(d) OVER (ORDER BY k ROWS 1 PRECEDING) FROM runs ORDER BY k";
        assert_corrected(&format!("{RUNS} {sliding}"), "PT3600S; PT131400S; PT194400S");
    }

    #[test]
    fn numbers_have_the_percentiles_that_they_had() {
        let calls =
            "median(k), percentile_cont(expr => k, percentile => 0.3), approx_median(k), median(NULL)";
        let query = format!("{RUNS} SELECT {calls} FROM runs GROUP BY k > 1 ORDER BY 1");
        assert_right(&query, &plain(&query).unwrap());
    }
}
