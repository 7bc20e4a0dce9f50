//! Keeps a cast that matters in the comparisons that it is part of, or that the optimizer moves up to it.
//!
//! DataFusion rewrites `CAST(price AS INT) = 2` as `price = 2.00`, which misses 2.50. It drops the shift of
//! `AT TIME ZONE` in the same way, and cuts a constant to the unit that a time had before its cast. It cannot see
//! through 256-bit decimals or durations, so such a value is sent through one of those.

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, TryCast, cast};

use super::exprs::wrap;
use crate::array::value_type;
use crate::schema::{scale_if_cut, shifts_times};

/// Hides a cast that drops digits or shifts times.
pub(super) fn hide_lossy(mut outer: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let Some((inner, from, to)) = parts(&mut outer, schema) else { return Transformed::no(outer) };
    if let Some(scale) = scale_if_cut(&from, &to) {
        wrap(inner, |inner| cast(inner, DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale)));
        return Transformed::yes(outer);
    }
    if shifts_times(&from, &to) { through_a_duration(outer, to) } else { Transformed::no(outer) }
}

/// Hides a cast of times to a finer unit.
pub(super) fn hide_finer(mut outer: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let Some((_, from, to)) = parts(&mut outer, schema) else { return Transformed::no(outer) };
    match (value_type(&from), &to) {
        (DataType::Timestamp(before, _), DataType::Timestamp(after, _)) if before < after => {
            through_a_duration(outer, to)
        }
        _ => Transformed::no(outer),
    }
}

/// What a cast takes, and its types before and after.
fn parts<'a>(outer: &'a mut Expr, schema: &DFSchema) -> Option<(&'a mut Expr, DataType, DataType)> {
    let (Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })) = outer else {
        return None;
    };
    let from = expr.get_type(schema).ok()?;
    Some((expr, from, field.data_type().clone()))
}

fn through_a_duration(time: Expr, time_type: DataType) -> Transformed<Expr> {
    let DataType::Timestamp(unit, _) = time_type else { return Transformed::no(time) };
    let route = [DataType::Int64, DataType::Duration(unit), DataType::Int64, time_type];
    Transformed::yes(route.into_iter().fold(time, cast))
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    const TABLE: &str = "CREATE TABLE t (price DECIMAL(5, 2), ts TIMESTAMP(0), fine TIMESTAMP) AS
        VALUES (2.50, '2026-01-01 10:00:00', '2026-01-01 10:00:00');";

    #[test]
    fn datafusion_drops_casts_from_comparisons() {
        for condition in ["CAST(price AS INT) = 2", "fine AT TIME ZONE '+09:00' = '2026-01-01 01:00:00Z'"] {
            assert_corrected(&format!("{TABLE} SELECT count(*) FROM t WHERE {condition}"), "1");
        }
    }

    #[test]
    fn datafusion_cuts_a_constant_that_it_moves_below_a_cast() {
        let both = "SELECT ts FROM t UNION ALL SELECT fine FROM t";
        assert_corrected(
            &format!("{TABLE} SELECT count(*) FROM ({both}) WHERE ts < '2026-01-01 10:00:00.5'"),
            "2",
        );
    }
}
