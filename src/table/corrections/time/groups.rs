//! Puts intervals of one length in one group, in `GROUP BY` and `DISTINCT`. Any one of them stands for the group.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions_aggregate::first_last::first_value;
use datafusion::logical_expr::utils::grouping_set_to_exprlist;
use datafusion::logical_expr::{Aggregate, Distinct, Expr, LogicalPlan, LogicalPlanBuilder, ident, when};

use super::nanoseconds::{gives_intervals, has_intervals, nanoseconds};

pub(crate) fn by_length(step: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let may_need_it = || step.schema().fields().iter().any(|field| has_intervals(field.data_type()));
    let regrouped = match &step {
        LogicalPlan::Aggregate(aggregate) if may_need_it() => regrouped(aggregate)?,
        LogicalPlan::Distinct(Distinct::All(input)) if may_need_it() => {
            let columns = input.schema().columns().into_iter().map(Expr::Column).collect();
            regrouped(&Aggregate::try_new(Arc::clone(input), columns, Vec::new())?)?
        }
        _ => None,
    };
    Ok(regrouped.map_or(Transformed::no(step), Transformed::yes))
}

fn regrouped(aggregate: &Aggregate) -> Result<Option<LogicalPlan>> {
    let is_interval = |group: &Expr| gives_intervals(group, aggregate.input.schema());
    let groups = grouping_set_to_exprlist(&aggregate.group_expr)?;
    let intervals = Vec::from_iter(groups.into_iter().enumerate().filter(|(_, group)| is_interval(group)));
    if intervals.is_empty() {
        return Ok(None);
    }
    let to_length = |group: Expr| {
        Ok(if is_interval(&group) {
            Transformed::yes(nanoseconds(group.unalias()))
        } else {
            Transformed::no(group)
        })
    };
    let lengths = aggregate.group_expr.iter().cloned().map(|group| match group {
        Expr::GroupingSet(_) => Ok(group.map_children(to_length)?.data),
        _ => Ok(to_length(group)?.data),
    });
    let name = |position: usize| format!("__walkstore_interval_{position}");
    let members = intervals
        .iter()
        .map(|&(position, group)| first_value(group.clone().unalias(), Vec::new()).alias(name(position)));
    let functions = aggregate.aggr_expr.iter().cloned().chain(members).collect();
    let by_lengths =
        Aggregate::try_new(Arc::clone(&aggregate.input), lengths.collect::<Result<_>>()?, functions)?;

    let mut outputs = Vec::from_iter(by_lengths.schema.columns().into_iter().map(Expr::Column));
    for (position, _) in intervals {
        // A group that rolls the intervals up has no length, and must show none of them.
        outputs[position] = when(outputs[position].clone().is_not_null(), ident(name(position))).end()?;
    }
    let names = aggregate.schema.columns();
    let outputs =
        outputs.into_iter().zip(names).map(|(output, own)| match output.try_as_col() == Some(&own) {
            true => output,
            false => output.alias_qualified(own.relation, own.name),
        });
    LogicalPlanBuilder::from(LogicalPlan::Aggregate(by_lengths)).project(outputs)?.build().map(Some)
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_keeps_a_day_apart_from_24_hours() {
        let table = "CREATE TABLE t (i INTERVAL) AS VALUES (INTERVAL '1 day'), (INTERVAL '24 hours'), (INTERVAL '1 hour');";
        for (query, expected) in [
            ("SELECT extract(epoch FROM i), count(*) FROM t GROUP BY i ORDER BY i", "3600.0 1; 86400.0 2"),
            (
                "SELECT i IS NULL, count(*) AS n FROM t GROUP BY ROLLUP (i) ORDER BY n",
                "false 1; false 2; true 3",
            ),
            ("SELECT count(*) FROM (SELECT DISTINCT i FROM t)", "2"),
            ("SELECT count(*) FROM (SELECT i FROM t EXCEPT SELECT INTERVAL '1 day')", "1"),
            ("SELECT count(DISTINCT i) FROM t", "2"),
        ] {
            assert_corrected(&format!("{table} {query}"), expected);
        }
    }
}
