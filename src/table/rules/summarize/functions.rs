//! Turns aggregate functions of rows into functions of cells.

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::functions_aggregate::average::avg_udaf;
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, ident, lit, when};

use super::keys::{CellKeys, position_in};
use super::table::{ROWS, measure_name};
use crate::array::value_type;
use crate::table::summary::Measure;

/// The sum of a decimal has ten more digits, and must still have a type of 128 bits.
const MOST_AVERAGED_DIGITS: u8 = 28;

/// A call of one of DataFusion's `count`, `sum`, `min`, `max` and `avg`.
pub(super) struct AggregateCall {
    call: Expr,
    /// It is `None` for `avg`.
    measure: Option<Measure>,
    params: AggregateFunctionParams,
}

impl AggregateCall {
    pub(super) fn of(call: Expr) -> Option<Self> {
        let Expr::AggregateFunction(AggregateFunction { func, params }) = call.clone() else { return None };
        let measure = Measure::ALL.into_iter().find(|measure| measure.function() == func);
        let is_plain = params.order_by.is_empty() && params.null_treatment.is_none();
        (is_plain && (measure.is_some() || func == avg_udaf())).then_some(Self { call, measure, params })
    }
}

/// Gathers what some functions need of cells, and of the aggregate that merges those.
pub(super) struct CellMerger {
    pub(super) keys: CellKeys,
    /// Each with its value, over the table.
    pub(super) measures: Vec<(Measure, Expr)>,
    /// Aggregate functions over cells.
    pub(super) merges: Vec<Expr>,
    functions: Vec<AggregateCall>,
}

impl CellMerger {
    pub(super) fn new(mut keys: CellKeys, functions: Vec<AggregateCall>) -> Option<Self> {
        for function in functions.iter().filter(|function| function.params.distinct) {
            keys.lacks(&function.call)?;
            keys.lift(function.call.clone())?;
        }
        // One more key costs less than a measure, which is taken row by row. Each further one multiplies the cells.
        if let Some(function) = functions.iter().find(|function| keys.lacks(&function.call) == Some(1)) {
            keys.lift(function.call.clone())?;
        }
        Some(Self { keys, measures: Vec::new(), merges: Vec::new(), functions })
    }

    /// The result of each function, over the merged cells.
    pub(super) fn results(&mut self) -> Option<Vec<Expr>> {
        std::mem::take(&mut self.functions).iter().map(|function| self.result(function)).collect()
    }

    fn result(&mut self, function: &AggregateCall) -> Option<Expr> {
        let params = &function.params;
        let data_type = function.call.get_type(&self.keys.schema).ok()?;
        let ignores_repeats = params.distinct || function.measure.is_some_and(Measure::is_extreme);
        if ignores_repeats && self.keys.lacks(&function.call) == Some(0) {
            let call = self.keys.lift(function.call.clone())?;
            return Some(self.merge(call));
        }
        match (function.measure, data_type) {
            (Some(Measure::Count), _) => {
                // The sum of no cells is NULL, but their count is 0.
                let count = self.count(params)?;
                when(count.clone().is_not_null(), count).otherwise(lit(0i64)).ok()
            }
            (Some(Measure::Sum), data_type) => Some(cast(self.sum(params)?, data_type)),
            (Some(extreme), _) => self.measured(extreme, argument(params)?),
            (None, data_type) => self.average(params, data_type),
        }
    }

    fn count(&mut self, params: &AggregateFunctionParams) -> Option<Expr> {
        let may_be_null = |arg: &&Expr| arg.as_literal().is_none_or(|literal| literal.is_null());
        let mut args = Vec::from_iter(params.args.iter().filter(may_be_null).cloned());
        let measured = (!self.are_keys(params)).then(|| args.pop().unwrap_or(lit(true)));
        // The filter comes first, as it may guard the arguments.
        let conditions =
            params.filter.as_deref().cloned().into_iter().chain(args.into_iter().map(Expr::is_not_null));
        if let Some(value) = measured {
            return self.measured(Measure::Count, only_if(conditions, value)?);
        }
        let conditions = conditions.map(|condition| self.keys.lift(condition)).collect::<Option<Vec<_>>>()?;
        Some(self.merge(Measure::Sum.function().call(vec![only_if(conditions.into_iter(), ident(ROWS))?])))
    }

    fn sum(&mut self, params: &AggregateFunctionParams) -> Option<Expr> {
        let value = argument(params)?;
        match value.get_type(&self.keys.schema).ok()? {
            // A product of integers wraps, as their sum does.
            number @ (DataType::Int64 | DataType::UInt64 | DataType::Float64) if self.are_keys(params) => {
                let product = self.keys.lift(value)? * cast(ident(ROWS), number);
                Some(self.merge(Measure::Sum.function().call(vec![product])))
            }
            DataType::Dictionary(..) => None,
            _ => self.measured(Measure::Sum, value),
        }
    }

    fn average(&mut self, params: &AggregateFunctionParams, data_type: DataType) -> Option<Expr> {
        // A quotient of decimals has four more places and is cut off, as an average is.
        let [dividend, divisor] = match params.args.first()?.get_type(&self.keys.schema).ok()? {
            DataType::Float64 => [DataType::Float64, DataType::Float64],
            DataType::Decimal128(..=MOST_AVERAGED_DIGITS, scale @ 0..) => {
                [scale, 0].map(|scale| DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale))
            }
            _ => return None,
        };
        // Where the count is 0 the sum is NULL, and nothing is divided.
        Some(cast(cast(self.sum(params)?, dividend) / cast(self.count(params)?, divisor), data_type))
    }

    /// Whether a function reads nothing but keys.
    fn are_keys(&self, params: &AggregateFunctionParams) -> bool {
        params.args.iter().chain(params.filter.as_deref()).all(|expr| self.keys.lacks(expr) == Some(0))
    }

    /// A measure of a value of the rows, merged over cells.
    fn measured(&mut self, measure: Measure, value: Expr) -> Option<Expr> {
        if value_type(&value.get_type(&self.keys.schema).ok()?).is_nested() && measure != Measure::Count {
            return None;
        }
        let position = position_in(&mut self.measures, (measure, value));
        let merge = if measure == Measure::Count { Measure::Sum } else { measure };
        Some(self.merge(merge.function().call(vec![ident(measure_name(position))])))
    }

    /// The column that has the result of a function over cells.
    fn merge(&mut self, call: Expr) -> Expr {
        ident(merged_name(position_in(&mut self.merges, call)))
    }
}

/// The name of the result of a function over cells.
pub(super) fn merged_name(position: usize) -> String {
    format!("__walkstore_merged_{position}")
}

/// A value that is NULL unless each condition holds. They are evaluated in turn.
fn only_if(mut conditions: impl DoubleEndedIterator<Item = Expr>, value: Expr) -> Option<Expr> {
    conditions.try_rfold(value, |value, condition| when(condition, value).end()).ok()
}

/// The argument of a function, which is NULL in the rows that its `FILTER` leaves out.
fn argument(params: &AggregateFunctionParams) -> Option<Expr> {
    only_if(params.filter.as_deref().cloned().into_iter(), params.args.first()?.clone())
}
