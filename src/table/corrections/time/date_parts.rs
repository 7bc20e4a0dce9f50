//! Keeps the fraction of a second in `extract(epoch FROM duration)`, and in the parts below a second.
//!
//! DataFusion counts a duration's nanoseconds in 32 bits, and takes none where those overflow, from 2.15 seconds on.

use std::str::FromStr;

use arrow::compute::kernels::cast_utils::IntervalUnit;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit};

use crate::array::value_type;
use crate::log::unit_nanos;
use crate::table::corrections::exprs::text_of;

pub(crate) fn keep_fractions(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    let Expr::ScalarFunction(call) = &*expr else { return Ok(false) };
    let ("date_part", [part, duration]) = (call.name(), &call.args[..]) else { return Ok(false) };
    let Ok(own_type) = duration.get_type(schema) else { return Ok(false) };
    let (own_type @ DataType::Duration(_), Some(part)) = (value_type(&own_type), text_of(part)) else {
        return Ok(false);
    };
    let count_in = |data_type: DataType| cast(cast(duration.clone(), data_type), DataType::Int64);
    let part = part.trim_matches(['\'', '"']);
    let count = match IntervalUnit::from_str(part) {
        Ok(IntervalUnit::Millisecond) => count_in(DataType::Duration(TimeUnit::Millisecond)),
        Ok(IntervalUnit::Microsecond) => count_in(DataType::Duration(TimeUnit::Microsecond)),
        Ok(IntervalUnit::Nanosecond) => count_in(DataType::Duration(TimeUnit::Nanosecond)),
        _ if part.eq_ignore_ascii_case("epoch")
            && let Some(unit) = unit_nanos(own_type) =>
        {
            cast(count_in(own_type.clone()), DataType::Float64) / lit(1e9 / unit as f64)
        }
        _ => return Ok(false),
    };
    *expr = count.cast_to(&expr.get_type(schema)?, schema)?;
    Ok(true)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_drops_the_fraction_of_a_second() {
        let duration = "TIMESTAMP '2026-01-01 00:01:30.25' - TIMESTAMP '2026-01-01'";
        assert_corrected(&format!("SELECT extract(epoch FROM {duration})"), "90.25");
        assert_corrected(&format!("SELECT date_part('milliseconds', {duration})"), "90250");
        assert_corrected(&format!("SELECT date_part('us', {duration})"), "90250000");
        assert_corrected(
            "SELECT date_part('epoch', arrow_cast(-3000000000500, 'Duration(Millisecond)'))",
            "-3000000000.5",
        );
    }
}
