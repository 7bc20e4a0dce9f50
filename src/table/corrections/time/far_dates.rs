//! Lets `TIMESTAMP '9999-12-31'` be a constant.
//!
//! SQL's `TIMESTAMP` counts nanoseconds in DataFusion, which reach only from 1677 to 2262. A constant beyond those
//! years counts microseconds instead.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Cast, Expr};

use crate::table::corrections::exprs::text_of;

pub(crate) fn count_in_microseconds(expr: &mut Expr) -> bool {
    let Expr::Cast(Cast { expr: inner, field }) = expr else { return false };
    let DataType::Timestamp(TimeUnit::Nanosecond, zone) = field.data_type() else { return false };
    let Some(text) = text_of(inner).map(ScalarValue::from) else { return false };
    let coarser = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
    let is_far = text.cast_to(field.data_type()).is_err() && text.cast_to(&coarser).is_ok();
    if is_far {
        Arc::make_mut(field).set_data_type(coarser);
    }
    is_far
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_has_no_far_constants() {
        assert_corrected("SELECT TIMESTAMP '9999-12-31' - INTERVAL '1 day'", "9999-12-30T00:00:00");
        let table = "CREATE TABLE t (until TIMESTAMP(6)) AS VALUES (NULL);";
        assert_corrected(
            &format!("{table} SELECT coalesce(until, TIMESTAMP '9999-12-31') FROM t"),
            "9999-12-31T00:00:00",
        );
    }
}
