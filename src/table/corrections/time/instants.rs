//! Keeps an instant the same against a column of any zone.
//!
//! Unless the session has a zone, DataFusion gives `now()`, `to_timestamp(0)` and `TIMESTAMPTZ '… +09:00'` a type
//! without one, and the clock of UTC. A column with a zone then takes that for its own clock. Their types stay, as
//! queries rely on them, but they are marked as UTC before they get another zone.

use std::sync::Arc;

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::{grouping_set_to_exprlist, merge_schema};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, TryCast, cast};

use crate::array::value_type;
use crate::table::corrections::exprs::{operands, text_of, wrap};

/// Corrects a cast of an instant, or of what is made of one, to a zone. The expression reads `inputs`.
pub(crate) fn keep_in_cast(expr: &mut Expr, schema: &DFSchema, inputs: &[LogicalPlan]) -> bool {
    let (Expr::Cast(Cast { expr: inner, field }) | Expr::TryCast(TryCast { expr: inner, field })) = expr
    else {
        return false;
    };
    if zone_of(field.data_type()).is_none_or(|zone| *zone == *UTC) {
        return false;
    }
    let Some(unit) = unit_without_zone(inner, schema) else { return false };
    let is_instant = TimeOrigin::AnyInstant.makes(inner, &Vec::from_iter(inputs));
    if is_instant {
        wrap(inner, |inner| cast(inner, DataType::Timestamp(unit, Some(UTC.into()))));
    }
    is_instant
}

/// Corrects a constant with a zone of its own, where it is compared with a time that has one. Anywhere else,
/// `AT TIME ZONE` may mean to shift it.
pub(crate) fn keep_in_comparison(expr: &mut Expr, schema: &DFSchema) -> bool {
    let operands = operands(expr);
    if !operands.iter().any(|operand| matches!(operand, Expr::Cast(_))) {
        return false;
    }
    let Some(zone) = operands.iter().find_map(|operand| zone_of(&operand.get_type(schema).ok()?)) else {
        return false;
    };
    let mut is_changed = false;
    for operand in operands {
        if let Expr::Cast(Cast { expr: text, field }) = operand
            && let DataType::Timestamp(unit, None) = *field.data_type()
            && text_of(text).is_some()
        {
            // Text that names no zone is still read in that of the column.
            Arc::make_mut(field).set_data_type(DataType::Timestamp(unit, Some(Arc::clone(&zone))));
            is_changed = true;
        }
    }
    is_changed
}

const UTC: &str = "+00:00";

fn zone_of(data_type: &DataType) -> Option<Arc<str>> {
    if let DataType::Timestamp(_, zone) = value_type(data_type) { zone.clone() } else { None }
}

fn unit_without_zone(expr: &Expr, schema: &DFSchema) -> Option<TimeUnit> {
    if let DataType::Timestamp(unit, None) = expr.get_type(schema).ok()? { Some(unit) } else { None }
}

/// The functions that a time without a zone may come from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum TimeOrigin {
    Now,
    /// Also those that count from the epoch.
    AnyInstant,
}

impl TimeOrigin {
    /// Whether an expression over some inputs is made of such a time, and of no other column's times.
    fn makes(self, expr: &Expr, inputs: &[&LogicalPlan]) -> bool {
        let schema = || merge_schema(inputs);
        let is_number = |argument: &Expr| argument.get_type(&schema()).is_ok_and(|own| own.is_numeric());
        match expr {
            Expr::ScalarFunction(call) if call.name() == "now" => true,
            Expr::ScalarFunction(call)
                if call.name().starts_with("to_timestamp") || call.name() == "from_unixtime" =>
            {
                self == Self::AnyInstant && call.args.first().is_some_and(is_number)
            }
            Expr::ScalarSubquery(query) => self.makes_column(&query.subquery, 0),
            Expr::Column(name) => inputs.iter().any(|input| {
                input
                    .schema()
                    .maybe_index_of_column(name)
                    .is_some_and(|column| self.makes_column(input, column))
            }),
            _ => {
                let schema = schema();
                let mut has_one = false;
                let stop_at_another = |part: &Expr| {
                    let is_time = unit_without_zone(part, &schema).is_some();
                    let is_one = is_time && self.makes(part, inputs);
                    has_one |= is_one;
                    let is_another = is_time && !is_one && part.any_column_refs();
                    Ok(if is_another { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
                };
                matches!(expr.apply_children(stop_at_another), Ok(TreeNodeRecursion::Continue)) && has_one
            }
        }
    }

    /// Whether a column of a plan is made of such a time.
    pub(crate) fn makes_column(self, plan: &LogicalPlan, column: usize) -> bool {
        let inputs = plan.inputs();
        let makes = |expr: &Expr| self.makes(expr, &inputs);
        let of_the_last = |exprs: &[Expr]| {
            let position = (column + exprs.len()).checked_sub(plan.schema().fields().len())?;
            Some(makes(&exprs[position]))
        };
        let passed_on = || makes(&plan.schema().qualified_field(column).into());
        match plan {
            LogicalPlan::Projection(projection) => makes(&projection.expr[column]),
            LogicalPlan::Values(values) => values.values.iter().all(|row| makes(&row[column])),
            LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_) => {
                inputs.iter().all(|input| self.makes_column(input, column))
            }
            LogicalPlan::Window(window) => of_the_last(&window.window_expr).unwrap_or_else(passed_on),
            LogicalPlan::Aggregate(aggregate) => of_the_last(&aggregate.aggr_expr).unwrap_or_else(|| {
                let groups = grouping_set_to_exprlist(&aggregate.group_expr).unwrap_or_default();
                groups.get(column).is_some_and(|group| makes(group))
            }),
            _ => passed_on(),
        }
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_corrected, assert_right};

    /// A minute ago, and 2026-01-01T00:00:00Z.
    const TABLE: &str = "CREATE TABLE t AS SELECT
        arrow_cast(to_unixtime(now()) - 60, 'Timestamp(Second, Some(\"Asia/Tokyo\"))') AS recent,
        arrow_cast(1767225600, 'Timestamp(Second, Some(\"Asia/Tokyo\"))') AS fixed;";

    #[test]
    fn datafusion_reads_the_clock_of_utc_in_the_zone_of_a_column() {
        for query in [
            "SELECT recent <= now() FROM t",
            "SELECT recent BETWEEN current_timestamp - INTERVAL '1 hour' AND now() FROM t",
            "SELECT recent <= (SELECT max(now())) FROM t",
            "WITH p AS (SELECT now() - INTERVAL '1 second' AS until) SELECT recent < until FROM t, p",
            "SELECT greatest(recent, now()) > recent FROM t",
            "CREATE VIEW v AS SELECT recent <= now() FROM t; SELECT * FROM v",
            "SELECT fixed = to_timestamp(1767225600) FROM t",
            "SELECT fixed = TIMESTAMPTZ '2026-01-01 01:00:00+01:00' FROM t",
        ] {
            assert_corrected(&format!("{TABLE} {query}"), "true");
        }
    }

    #[test]
    fn any_other_time_without_a_zone_is_read_in_that_of_the_column() {
        assert_right(&format!("{TABLE} SELECT fixed = TIMESTAMP '2026-01-01 09:00:00' FROM t"), "true");
        let other = "(SELECT TIMESTAMP '2026-01-01 09:00:00' AS clock)";
        assert_right(&format!("{TABLE} SELECT fixed = coalesce(clock, now()) FROM t, {other}"), "true");
    }
}
