//! Keeps DataFusion's shortcut for `GROUP BY … ORDER BY … LIMIT` away from floats.
//!
//! With a NaN it panics or repeats groups. It is taken only for a sort by one key, so such a sort gets a second key
//! that breaks no tie. The setting that turns the shortcut off would also slow a host's own queries.

use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::r#struct;
use datafusion::logical_expr::LogicalPlan;

use crate::array::value_type;

pub(super) fn sort_by_two_keys(step: &mut LogicalPlan) -> Result<bool> {
    let LogicalPlan::Sort(sort) = step else { return Ok(false) };
    let Some(first) = sort.expr.first().filter(|key| !key.expr.is_volatile()) else { return Ok(false) };
    if !sort.input.exists(|step| Ok(groups_floats(step)))? {
        return Ok(false);
    }
    // The optimizer would drop a key that is constant, or the same as the first.
    let second = first.with_expr(r#struct(vec![first.expr.clone()]));
    sort.expr.push(second);
    Ok(true)
}

/// Whether a step has floats as groups. Their corrected `min` and `max` do not take the shortcut.
fn groups_floats(step: &LogicalPlan) -> bool {
    let functions = match step {
        LogicalPlan::Aggregate(aggregate) => aggregate.aggr_expr.len(),
        LogicalPlan::Distinct(_) => 0,
        _ => return false,
    };
    let mut groups = step.schema().fields().iter().rev().skip(functions);
    groups.any(|field| value_type(field.data_type()).is_floating())
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_repeats_a_group_of_nan() {
        let table =
            "CREATE TABLE t AS SELECT CAST(column1 AS DOUBLE) AS f FROM (VALUES ('NaN'), ('1'), ('NaN'));";
        assert_corrected(&format!("{table} SELECT f FROM t GROUP BY f ORDER BY f DESC LIMIT 2"), "NaN; 1.0");
    }
}
