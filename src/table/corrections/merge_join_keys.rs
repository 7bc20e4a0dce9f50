//! Gives a sort-merge join keys that it can compare.
//!
//! Where a key's rows span two batches, its semi, anti and mark joins refuse dictionaries, durations, times of day and
//! times with a zone. A cluster joins in this way, and so does a session that turns `prefer_hash_join` off.

use arrow::datatypes::DataType;
use datafusion::common::JoinType;
use datafusion::common::tree_node::Transformed;
use datafusion::error::Result;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan, cast};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use super::exprs::wrap;
use crate::array::value_type;

#[derive(Debug)]
pub(super) struct MergeJoinKeys;

impl OptimizerRule for MergeJoinKeys {
    fn name(&self) -> &str {
        "walkstore_merge_join_keys"
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if config.options().optimizer.prefer_hash_join {
            return Ok(Transformed::no(plan));
        }
        plan.transform_down_with_subqueries(cast_keys)
    }
}

fn cast_keys(mut step: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut is_changed = false;
    if let LogicalPlan::Join(join) = &mut step
        && !matches!(join.join_type, JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full)
    {
        for (left, right) in &mut join.on {
            let own = left.get_type(join.left.schema())?;
            let comparable = comparable_type(&own);
            if comparable != own {
                [left, right].into_iter().for_each(|key| wrap(key, |key| cast(key, comparable.clone())));
                is_changed = true;
            }
        }
    }
    Ok(Transformed::new_transformed(step, is_changed))
}

fn comparable_type(key: &DataType) -> DataType {
    match value_type(key) {
        DataType::Timestamp(_, Some(_))
        | DataType::Duration(_)
        | DataType::Time32(_)
        | DataType::Time64(_) => DataType::Int64,
        other => other.clone(),
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::table::corrections::testing::assert_corrected;

    #[test]
    fn datafusion_refuses_some_keys_in_a_sort_merge_join() {
        for key in ["Dictionary(Int32, Int64)", "Duration(Second)", "Timestamp(Second, Some(\"UTC\"))"] {
            let script = format!(
                "SET datafusion.optimizer.prefer_hash_join = false; SET datafusion.execution.batch_size = 2;
                 CREATE TABLE t AS SELECT value, arrow_cast(value / 10, '{key}') AS k FROM range(30);
                 SELECT count(*) FROM t WHERE k IN (SELECT k FROM t WHERE value < 15)"
            );
            assert_corrected(&script, "20");
        }
    }
}
