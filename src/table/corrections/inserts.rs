//! Keeps an `INSERT` or an `UPDATE` from changing values.
//!
//! DataFusion casts each column to the table's type, which would store 1.5 as 1 and a date as a number of days.
//! This rule takes those casts away, so that the sink converts the values by the schema rule. Literals stay cast,
//! once it is known that they read as the table's type.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::{ScalarValue, plan_datafusion_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, Projection, WriteOp};
use datafusion::optimizer::AnalyzerRule;

use super::time::instants::TimeOrigin;
use crate::schema::{Conversion, convert, essence};
use crate::table::WalkTable;
use crate::table::edit::EditTarget;

#[derive(Debug)]
pub(super) struct ExactInserts;

impl AnalyzerRule for ExactInserts {
    fn name(&self) -> &str {
        "walkstore_exact_inserts"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let LogicalPlan::Dml(mut change) = plan else { return Ok(plan) };
        if let (WriteOp::Insert(_), Ok(target)) = (&change.op, source_as_provider(&change.target))
            && let Some(table) =
                target.downcast_ref().or(target.downcast_ref::<EditTarget>().map(|edit| &edit.table))
            && let LogicalPlan::Projection(casts) = change.input.as_ref()
            && is_a_whole_query(&casts.input)
        {
            let outputs = casts.expr.iter().map(|output| without_cast(output, &casts.input, table));
            let uncast = Projection::try_new(outputs.collect::<Result<_>>()?, Arc::clone(&casts.input))?;
            change.input = Arc::new(LogicalPlan::Projection(uncast));
        }
        Ok(LogicalPlan::Dml(change))
    }
}

/// Whether a plan could be all that a user wrote, so that casts above it are DataFusion's.
fn is_a_whole_query(plan: &LogicalPlan) -> bool {
    use LogicalPlan::*;
    matches!(plan, Projection(_) | Values(_) | Sort(_) | Limit(_) | Union(_) | Distinct(_) | Join(_))
}

fn without_cast(output: &Expr, query: &LogicalPlan, table: &WalkTable) -> Result<Expr> {
    let Expr::Alias(alias) = output else { return Ok(output.clone()) };
    let name = &alias.name;
    let to = output.get_type(query.schema())?;
    let source = uncast(&alias.expr);
    let Expr::Column(column) = source else { return Ok(output.clone()) };
    let position = query.schema().index_of_column(column)?;
    let check = |(row, value): (usize, &ScalarValue)| {
        check_literal(value, &to, row).map_err(|error| plan_datafusion_err!("column {name:?}: {error}"))
    };
    match query {
        // Each value has been cast on its own.
        LogicalPlan::Values(values) => {
            let literals = values.values.iter().map(|row| uncast(&row[position]).as_literal());
            literals.enumerate().filter_map(|(row, value)| Some((row, value?))).try_for_each(check)?;
        }
        LogicalPlan::Projection(select)
            if let Some(value) = select.expr[position].clone().unalias().as_literal() =>
        {
            check((0, value))?;
        }
        // The clock has no digits or zone that are the user's.
        _ if matches!(to, DataType::Timestamp(..)) && TimeOrigin::Now.makes_column(query, position) => {}
        // A folder's name is text, whatever it was made from.
        _ if table.location.partitions.find(name).is_some() && essence(&to).is_string() => {}
        _ if essence(&source.get_type(query.schema())?) == essence(&to) => {}
        _ => return Ok(source.clone().alias(name)),
    }
    Ok(output.clone())
}

fn uncast(expr: &Expr) -> &Expr {
    match expr {
        Expr::Cast(Cast { expr, .. }) => expr,
        other => other,
    }
}

fn check_literal(value: &ScalarValue, to: &DataType, row: usize) -> crate::Result<()> {
    let value = value.to_array()?;
    let reads_as = |to: &DataType| convert(&value, to, Conversion::Parse, |_| row).map(drop);
    match to {
        // SQL reads a time without a zone in the zone of its column.
        DataType::Timestamp(unit, Some(_)) => {
            reads_as(&DataType::Timestamp(*unit, None)).or_else(|_| reads_as(to))
        }
        // Text is how SQL spells bytes.
        _ if value.data_type().is_string() && (to.is_binary() || to.is_nested()) => Ok(()),
        _ => reads_as(to),
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::{assert_right, plain};

    #[test]
    fn datafusion_rounds_what_it_inserts() {
        assert_eq!(plain("CREATE TABLE t (n INT); INSERT INTO t SELECT 1.5; SELECT n FROM t").unwrap(), "1");
    }

    #[test]
    fn the_time_of_the_query_goes_into_a_column_of_any_zone_and_unit() {
        assert_right(
            "COPY (SELECT arrow_cast(0, 'Timestamp(Second, Some(\"Asia/Tokyo\"))') AS ts) TO '$DIR/t/' STORED AS WALK;
             CREATE EXTERNAL TABLE t STORED AS WALK LOCATION '$DIR/t/';
             INSERT INTO t SELECT now();
             INSERT INTO t VALUES (now());
             SELECT count(*) FROM t WHERE abs(to_unixtime(ts) - to_unixtime(now())) < 1800",
            "2",
        );
    }
}
