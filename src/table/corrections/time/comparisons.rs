//! Compares times, durations and intervals exactly.
//!
//! Intervals compare field by field in DataFusion. Times of different units are cast to the finest, which overflows
//! outside 1677 to 2262, and the optimizer then drops that cast by cutting the constant. So the casts are taken away,
//! and the operands compare as [`nanoseconds`].

use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::compute::kernels::cast_utils::string_to_datetime;
use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::DFSchema;
use datafusion::error::Result;
use datafusion::logical_expr::expr::{InSubquery, SetComparison};
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, cast, lit, when};

use super::nanoseconds::{
    self, from_ticks, gives_intervals, has_intervals, length, nanoseconds, without_cast_to_interval,
};
use crate::array::value_type;
use crate::log::unit_nanos;
use crate::schema::shifts_times;
use crate::table::corrections::exprs::{operands, text_of, wrap};

/// The functions that test their first two arguments, or the items of those, for equality.
const SEARCHES: [&str; 5] =
    ["array_has", "array_has_all", "array_has_any", "array_position", "array_positions"];

pub(crate) fn in_expr(expr: &mut Expr, schema: &DFSchema) -> Result<bool> {
    match expr {
        Expr::InSubquery(InSubquery { expr, subquery, .. })
        | Expr::SetComparison(SetComparison { expr, subquery, .. })
            if gives_intervals(expr, schema) =>
        {
            let lengths =
                nanoseconds(subquery.subquery.schema().qualified_field(0).into()).alias("__walkstore_length");
            let query = LogicalPlanBuilder::from(Arc::clone(&subquery.subquery));
            subquery.subquery = Arc::new(query.project([lengths])?.build()?);
            wrap(expr, |expr| length(expr, schema));
        }
        Expr::ScalarFunction(call)
            if SEARCHES.contains(&call.name()) && gives_intervals(&call.args[0], schema) =>
        {
            call.args
                .iter_mut()
                .take(2)
                .for_each(|argument| wrap(argument, |argument| length(argument, schema)));
        }
        Expr::ScalarFunction(call) if call.name() == "nullif" && gives_intervals(&call.args[0], schema) => {
            let [value, other] = [0, 1].map(|argument| call.args[argument].clone());
            let is_other = length(value.clone(), schema).eq(length(other, schema));
            *expr = when(is_other.is_not_true(), value).end()?;
        }
        _ => {
            return Ok(compare_exactly(
                operands(expr).into_iter().map(|operand| (operand, schema)).collect(),
            ));
        }
    }
    Ok(true)
}

pub(crate) fn in_join_keys(step: &mut LogicalPlan) -> bool {
    let LogicalPlan::Join(join) = step else { return false };
    let mut is_changed = false;
    for (left, right) in &mut join.on {
        is_changed |= compare_exactly(vec![(left, join.left.schema()), (right, join.right.schema())]);
    }
    is_changed
}

/// An operand without the casts that gave it the type of the others.
enum Operand {
    /// In nanoseconds, unless it is NULL.
    Constant(Option<i128>),
    Computed(Expr, DataType),
}

/// Corrects the operands of one comparison, which have one type. Each comes with the columns that it reads.
fn compare_exactly(operands: Vec<(&mut Expr, &DFSchema)>) -> bool {
    let Some(Ok(common)) = operands.first().map(|(first, schema)| first.get_type(*schema)) else {
        return false;
    };
    let has_casts = operands.iter().any(|(operand, _)| matches!(operand, Expr::Cast(_)));
    if !(has_intervals(&common) || has_casts && matches!(value_type(&common), DataType::Timestamp(..))) {
        return false;
    }
    let uncast = operands.iter().map(|(operand, schema)| Operand::of(Expr::clone(operand), schema));
    let Some(uncast) = uncast.collect::<Option<Vec<_>>>() else { return false };
    let in_nanoseconds = |(operand, (_, schema)): (&Operand, &(_, &DFSchema))| operand.in_nanoseconds(schema);
    let exact =
        in_own_type(&uncast).unwrap_or_else(|| uncast.iter().zip(&operands).map(in_nanoseconds).collect());
    for ((operand, _), exact) in operands.into_iter().zip(exact) {
        *operand = exact;
    }
    true
}

/// The operands in the one type that the computed ones have, if the constants are values of it too.
fn in_own_type(operands: &[Operand]) -> Option<Vec<Expr>> {
    let own_type = operands.iter().find_map(|operand| match operand {
        Operand::Computed(_, data_type) => Some(data_type),
        Operand::Constant(_) => None,
    })?;
    let unit = unit_nanos(own_type)?;
    let convert = |operand: &Operand| match operand {
        Operand::Computed(expr, data_type) => (data_type == own_type).then(|| expr.clone()),
        Operand::Constant(Some(nanoseconds)) if nanoseconds % unit != 0 => None,
        Operand::Constant(nanoseconds) => from_ticks(nanoseconds.map(|all| all / unit), own_type).map(lit),
    };
    operands.iter().map(convert).collect()
}

impl Operand {
    fn of(expr: Expr, schema: &DFSchema) -> Option<Self> {
        let expr = without_cast_to_interval(expr, schema);
        let data_type = expr.get_type(schema).ok()?;
        match (&expr, value_type(&data_type)) {
            (Expr::Literal(value, _), _) if let Ok(nanoseconds) = nanoseconds::of_value(value) => {
                Some(Self::Constant(nanoseconds))
            }
            (Expr::Cast(Cast { expr: inner, .. }), to @ DataType::Timestamp(unit, zone)) => {
                if let Some(nanoseconds) = text_of(inner).and_then(|text| parse(text, zone.as_deref())) {
                    // Text is cut only by a cast that the user wrote, as DataFusion's are to nanoseconds.
                    return Some(Self::Constant(Some(nanoseconds - nanoseconds.rem_euclid(unit_nanos(to)?))));
                }
                let inner = Expr::clone(inner);
                match value_type(&inner.get_type(schema).ok()?) {
                    from @ DataType::Timestamp(own, _) if own <= unit && shifts_times(from, to) => {
                        let shifted = DataType::Timestamp(*own, zone.clone());
                        Some(Self::Computed(cast(inner, shifted.clone()), shifted))
                    }
                    DataType::Timestamp(own, _) if own <= unit => Self::of(inner, schema),
                    DataType::Date32 | DataType::Date64 if zone.is_none() => Self::of(inner, schema),
                    DataType::Date32 => {
                        let midnight = DataType::Timestamp(TimeUnit::Second, zone.clone());
                        Some(Self::Computed(cast(inner, midnight.clone()), midnight))
                    }
                    DataType::Null => Some(Self::Constant(None)),
                    _ => Some(Self::Computed(expr, data_type)),
                }
            }
            _ => Some(Self::Computed(expr, data_type)),
        }
    }

    fn in_nanoseconds(&self, schema: &DFSchema) -> Expr {
        match self {
            Self::Constant(nanoseconds) => nanoseconds::literal(*nanoseconds),
            Self::Computed(expr, _) => length(expr.clone(), schema),
        }
    }
}

/// The nanoseconds from the epoch to a time of any year. One that names no zone is read in `zone`.
fn parse(text: &str, zone: Option<&str>) -> Option<i128> {
    let time = string_to_datetime(&zone.unwrap_or("+00:00").parse::<Tz>().ok()?, text).ok()?;
    Some(i128::from(time.timestamp()) * 1_000_000_000 + i128::from(time.timestamp_subsec_nanos()))
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;
    use crate::table::corrections::time::RUNS;

    #[test]
    fn datafusion_compares_intervals_field_by_field() {
        for column in ["d", "i"] {
            for condition in [
                "$ > INTERVAL '2 days'",
                "INTERVAL '3 days' = $",
                "$ BETWEEN INTERVAL '2 days' AND INTERVAL '1 month'",
                "$ IN (INTERVAL '3 days', INTERVAL '4 days', INTERVAL '5 days', INTERVAL '6 days')",
                "$ + INTERVAL '0 days' = ANY ([INTERVAL '3 days', INTERVAL '4 days'])",
                "$ > ALL ([INTERVAL '1 day', INTERVAL '48 hours'])",
                "$ IN (SELECT INTERVAL '3 days')",
                "$ > ALL (SELECT INTERVAL '2 days')",
                "CASE $ WHEN INTERVAL '3 days' THEN true END",
                "nullif($ + INTERVAL '0 days', INTERVAL '3 days') IS NULL",
                "EXISTS (SELECT 1 FROM (VALUES (INTERVAL '3 days')) v(w) WHERE w = $)",
            ] {
                let condition = condition.replace('$', column);
                assert_corrected(&format!("{RUNS} SELECT k FROM runs WHERE {condition}"), "2");
            }
        }
        assert_corrected(
            &format!("{RUNS} SELECT k FROM runs JOIN (SELECT INTERVAL '3 days' AS i) v USING (i)"),
            "2",
        );
        assert_corrected("SELECT INTERVAL '1 month' = INTERVAL '30 days'", "true");
    }

    #[test]
    fn datafusion_cuts_a_constant_to_the_unit_of_its_column() {
        let table =
            "CREATE TABLE t (ts TIMESTAMP(0)) AS VALUES ('2026-01-01 10:00:00'), ('1960-01-01 10:00:01');";
        for (condition, expected) in [
            ("ts = TIMESTAMP '2026-01-01 10:00:00.5'", "0"),
            ("ts < '2026-01-01 10:00:00.5'", "2"),
            ("ts > '1960-01-01 10:00:00.5'", "2"),
            ("ts IN ('2026-01-01 10:00:00.5', '1960-01-01 10:00:01', '2000-01-01', '2001-01-01')", "1"),
            ("ts >= TIMESTAMP '2026-01-01 10:00:00' + INTERVAL '1 millisecond'", "0"),
        ] {
            assert_corrected(&format!("{table} SELECT count(*) FROM t WHERE {condition}"), expected);
        }
    }

    #[test]
    fn datafusion_overflows_on_far_times() {
        let table =
            "CREATE TABLE t (ts TIMESTAMP(6), fine TIMESTAMP) AS VALUES ('2964-03-18', '2004-03-18');";
        for condition in [
            "ts BETWEEN '0001-01-01' AND '9999-12-31'",
            "fine BETWEEN '0001-01-01' AND '9999-12-31'",
            "ts > DATE '2900-01-01'",
            "ts > fine",
            "ts - CAST(fine AS TIMESTAMP(6)) > INTERVAL '900 years'",
        ] {
            assert_corrected(&format!("{table} SELECT count(*) FROM t WHERE {condition}"), "1");
        }
    }
}
