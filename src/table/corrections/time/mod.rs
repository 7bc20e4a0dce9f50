//! Corrections of times, durations and intervals.
//!
//! DataFusion compares intervals field by field, so any number of hours is less than a day, and it compares a
//! duration with an interval as an interval. As in DuckDB and Postgres, they compare here by their length.

pub(super) mod comparisons;
pub(super) mod date_parts;
pub(super) mod extremes;
pub(super) mod far_dates;
pub(super) mod groups;
pub(super) mod instants;
mod nanoseconds;
pub(super) mod percentiles;
pub(super) mod sorts;

#[cfg(feature = "cluster")]
pub(super) fn register_internal_functions(
    registry: &mut dyn datafusion::execution::FunctionRegistry,
) -> datafusion::error::Result<()> {
    registry.register_udf(nanoseconds::function())?;
    registry.register_udaf(extremes::Extreme::Shortest.function())?;
    registry.register_udaf(extremes::Extreme::Longest.function())?;
    Ok(())
}

/// Three runs, of an hour, three days and 36 hours, each as a duration and as an interval.
#[cfg(all(test, feature = "cli"))]
const RUNS: &str = "CREATE TABLE runs AS SELECT k, arrow_cast(hours * 3600, 'Duration(Second)') AS d, i FROM
    (VALUES (1, 1, INTERVAL '1 hour'), (2, 72, INTERVAL '72 hours'), (3, 36, INTERVAL '1 day 12 hours')) v(k, hours, i);";
