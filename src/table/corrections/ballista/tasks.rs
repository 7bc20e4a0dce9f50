//! Keeps in one task what is not safe to split.
//!
//! Ballista runs each partition of a step in a task of its own, with its own copy of the step. That is wrong where
//! partitions share state: each task of a nested-loop join emits the left rows that it alone did not match.

use std::sync::Arc;

use datafusion::common::JoinType;
use datafusion::common::config::ConfigOptions;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::limit::{GlobalLimitExec, LocalLimitExec};
use datafusion::physical_plan::memory::LazyMemoryExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning, replace_children_if_necessary};
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::source::DataSourceExec;

use super::Plan;
use super::share::is_our_leaf;
use crate::table::functions::questions::CombineExec;
use crate::table::write::WriteExec;

/// Sets what a cluster needs of the planner, whatever the session says.
pub(crate) fn pin_settings(options: &mut ConfigOptions) {
    let optimizer = &mut options.optimizer;
    // Each task would deal out only its own rows, and keep one share of them.
    optimizer.enable_round_robin_repartition = false;
    // Ballista changes the partitions of a hash join under the steps that rely on them.
    optimizer.prefer_hash_join = false;
    optimizer.repartition_joins = true;
    // A hint does not reach another task.
    optimizer.enable_dynamic_filter_pushdown = false;
    optimizer.enable_join_dynamic_filter_pushdown = false;
    optimizer.enable_topk_dynamic_filter_pushdown = false;
    optimizer.enable_aggregate_dynamic_filter_pushdown = false;
}

/// Whether a step is known to be right on a cluster, once it is mended. Any other runs in the client.
pub(super) fn is_known(step: &Plan) -> bool {
    macro_rules! is_any {
        ($($kind:ty),+) => { $(step.is::<$kind>())||+ };
    }
    let source = step.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
    is_our_leaf(step)
        || source.is_some_and(|source| source.is::<MemorySourceConfig>() || source.is::<FileScanConfig>())
        || step.is::<LazyMemoryExec>() && step.output_partitioning().partition_count() == 1
        || step.is::<RepartitionExec>() && matches!(step.output_partitioning(), Partitioning::Hash(..))
        || is_any!(EmptyExec, PlaceholderRowExec, ProjectionExec, FilterExec, UnnestExec, CooperativeExec)
        || is_any!(
            AggregateExec,
            WindowAggExec,
            BoundedWindowAggExec,
            SortExec,
            LocalLimitExec,
            GlobalLimitExec
        )
        || is_any!(CoalescePartitionsExec, SortPreservingMergeExec, UnionExec, InterleaveExec)
        || is_any!(CrossJoinExec, HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec, CombineExec, WriteExec)
}

/// A step in a form that keeps its promises to the steps above it, unless it needs no change.
pub(super) fn mend(step: &Plan) -> Result<Option<Plan>> {
    let mut mended = Arc::clone(step);
    if shares_its_left_side(step) {
        let [left, right] = [0, 1].map(|side| Arc::clone(step.children()[side]));
        mended = replace_children_if_necessary(mended, vec![left, in_one_task(right)])?;
    } else if !step.is::<HashJoinExec>() && !step.is::<RepartitionExec>() {
        return Ok(None);
    }
    match step.output_partitioning() {
        // Ballista may share a hash join out after all.
        promised if promised.partition_count() == 1 && step.is::<HashJoinExec>() => {
            mended = in_one_task(mended)
        }
        promised @ Partitioning::Hash(_, count)
            if *count != mended.output_partitioning().partition_count() =>
        {
            mended = Arc::new(RepartitionExec::try_new(mended, promised.clone())?);
        }
        _ => {}
    }
    // A shuffle keeps no order, and neither does a join whose sides Ballista swaps.
    if let Some(order) = step.output_ordering() {
        mended = Arc::new(SortExec::new(order.clone(), mended).with_preserve_partitioning(true));
    }
    Ok(Some(mended))
}

/// Whether a join's partitions all mark the same left rows, and the last one emits them.
fn shares_its_left_side(step: &Plan) -> bool {
    use JoinType::*;
    let emits_left =
        |join: &NestedLoopJoinExec| matches!(join.join_type(), Left | LeftSemi | LeftAnti | LeftMark | Full);
    step.downcast_ref().is_some_and(emits_left)
        || step.downcast_ref::<HashJoinExec>().is_some_and(|join| join.null_aware)
}

pub(super) fn in_one_task(plan: Plan) -> Plan {
    kept_whole(Arc::new(CoalescePartitionsExec::new(plan)))
}

/// The scheduler would drop a bare merge as needless. A limit needs one partition, even if it has no bound.
pub(super) fn kept_whole(merge: Plan) -> Plan {
    Arc::new(GlobalLimitExec::new(merge, 0, None))
}

#[cfg(test)]
mod tests {
    use super::super::mended;
    use super::super::testing::{plan, rows_of_tasks, session};

    #[tokio::test]
    async fn ballista_repeats_the_left_rows_of_a_nested_loop_join() {
        let plan = plan(&session(), "SELECT y FROM (VALUES (2), (7)) v(y) LEFT JOIN t ON x > y").await;
        assert_eq!(rows_of_tasks(&plan).await, 8);
        assert_eq!(rows_of_tasks(&mended(plan).unwrap()).await, 2);
    }
}
