//! Gives `min` and `max` of floats one answer, whatever the order of the rows.
//!
//! In a group, DataFusion lets any value replace a NaN and a NaN any value, and starts from the greatest finite float.
//! A query without groups is corrected too, as the optimizer makes groups of it if it has a `DISTINCT`.

use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable};

use crate::table::summary::Measure;

pub(super) fn in_total_order(expr: &mut Expr, schema: &DFSchema) -> bool {
    let Expr::AggregateFunction(call) = expr else { return false };
    let corrected = match &call.func {
        function if *function == Measure::Min.function() => Measure::FloatMin,
        function if *function == Measure::Max.function() => Measure::FloatMax,
        _ => return false,
    };
    let takes_floats = call.params.args[0].get_type(schema).is_ok_and(|own| own.is_floating());
    if takes_floats {
        call.func = corrected.function();
    }
    takes_floats
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_right};

    #[test]
    fn datafusion_forgets_a_nan_and_makes_up_a_finite_extreme() {
        let rows = "(1, 'NaN'), (1, '1'), (2, '1'), (2, 'NaN'), (3, 'inf'), (4, '-inf'), (5, NULL)";
        let groups = "SELECT min(f), max(f) FROM t GROUP BY g ORDER BY g";
        let expected = "1.0 NaN; 1.0 NaN; inf inf; -inf -inf;  ";
        for float in ["FLOAT", "DOUBLE"] {
            let query = format!("SELECT g, CAST(f AS {float}) AS f FROM (VALUES {rows}) v(g, f)");
            let table = format!("CREATE TABLE t AS {query};");
            assert_corrected(&format!("{table} {groups}"), expected);
            assert_corrected(
                &format!("{table} SELECT count(DISTINCT g), max(f) FROM t WHERE g = 1"),
                "1 NaN",
            );
            let file = format!(
                "COPY ({query}) TO '$DIR/t.walk'; CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t.walk';"
            );
            assert_right(&format!("{file} {groups}"), expected);
        }
    }
}
