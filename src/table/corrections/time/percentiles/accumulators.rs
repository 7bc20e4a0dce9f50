//! Percentiles of durations and intervals.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type, TimeUnit};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{ScalarValue, exec_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::Accumulator;

use crate::table::corrections::time::nanoseconds;

/// Durations or intervals as numbers of a unit, which is microseconds or nanoseconds.
fn ticks(spans: &ArrayRef, unit: TimeUnit) -> Result<Int64Array> {
    let divisor = if unit == TimeUnit::Microsecond { 1000 } else { 1 };
    nanoseconds::of_array(spans)?.try_unary(|length| {
        i64::try_from(length / divisor)
            .map_err(|_| exec_datafusion_err!("a percentile's argument is too long for a duration in {unit}"))
    })
}

/// DataFusion's own would round the distance between two neighbours to a millionth.
#[derive(Debug)]
pub(super) struct ExactPercentile {
    unit: TimeUnit,
    share_below: f64,
    is_distinct: bool,
    ticks: Vec<i64>,
}

impl ExactPercentile {
    pub(super) fn new(unit: TimeUnit, share_below: f64, is_distinct: bool) -> Self {
        Self { unit, share_below, is_distinct, ticks: Vec::new() }
    }

    pub(super) fn state_field(function: &str) -> FieldRef {
        Arc::new(Field::new_list(
            format!("{function}[ticks]"),
            Field::new_list_field(DataType::Int64, true),
            true,
        ))
    }
}

/// The value that has a share of the others below it, or a point on the line between the two nearest.
fn interpolate(values: &mut [i64], share_below: f64) -> Option<i64> {
    let position = share_below * values.len().checked_sub(1)? as f64;
    let (_, &mut lower, greater) = values.select_nth_unstable(position as usize);
    let upper = greater.iter().min().copied().unwrap_or(lower);
    let step = (upper.abs_diff(lower) as f64 * position.fract()).round() as u64;
    Some(lower.saturating_add_unsigned(step).min(upper))
}

impl Accumulator for ExactPercentile {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.ticks.extend(ticks(&values[0], self.unit)?.iter().flatten());
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for gone in ticks(&values[0], self.unit)?.iter().flatten() {
            if let Some(position) = self.ticks.iter().position(|&kept| kept == gone) {
                self.ticks.swap_remove(position);
            }
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        for list in states[0].as_list::<i32>().iter().flatten() {
            self.ticks.extend(list.as_primitive::<Int64Type>().values());
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let ticks = Int64Array::from(std::mem::take(&mut self.ticks));
        Ok(vec![SingleRowListArrayBuilder::new(Arc::new(ticks)).build_list_scalar()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let percentile = if self.is_distinct {
            let mut distinct = self.ticks.clone();
            distinct.sort_unstable();
            distinct.dedup();
            interpolate(&mut distinct, self.share_below)
        } else {
            interpolate(&mut self.ticks, self.share_below)
        };
        ScalarValue::Int64(percentile).cast_to(&DataType::Duration(self.unit))
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.ticks.capacity() * size_of::<i64>()
    }
}

/// Has an accumulator of floats take durations.
#[derive(Debug)]
pub(super) struct OfFloats {
    pub(super) unit: TimeUnit,
    pub(super) inner: Box<dyn Accumulator>,
}

impl Accumulator for OfFloats {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let mut values = values.to_vec();
        values[0] = cast(&ticks(&values[0], self.unit)?, &DataType::Float64)?;
        self.inner.update_batch(&values)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let ScalarValue::Float64(ticks) = self.inner.evaluate()? else {
            return internal_err!("a percentile of floats is no float");
        };
        ScalarValue::Int64(ticks.map(|float| float.round() as i64)).cast_to(&DataType::Duration(self.unit))
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.inner.size()
    }
}
