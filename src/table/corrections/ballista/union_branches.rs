//! Gives a branch of a union a stage of its own, if it sorts.
//!
//! A task keeps the branches that it does not run, with no partitions. A debug build of DataFusion asserts that a sort
//! has some, so the executor fails to take the task, and the scheduler takes it for lost.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};

use super::Plan;
use super::tasks::{in_one_task, kept_whole};

/// A union with each branch that sorts as one partition. Any other step needs no change.
pub(super) fn mend(step: &Plan) -> Result<Option<Plan>> {
    if !step.is::<UnionExec>() || !sorts_in_its_stage(step) {
        return Ok(None);
    }
    let set_apart = |branch: Plan| match branch.output_ordering() {
        _ if !sorts_in_its_stage(&branch) => branch,
        Some(order) => kept_whole(Arc::new(SortPreservingMergeExec::new(order.clone(), branch))),
        None => in_one_task(branch),
    };
    let branches = step.children().into_iter().cloned().map(set_apart).collect();
    replace_children_if_necessary(Arc::clone(step), branches).map(Some)
}

/// Whether the task that runs a partition of a step also sorts that partition.
fn sorts_in_its_stage(step: &Plan) -> bool {
    if let Some(sort) = step.downcast_ref::<SortExec>() {
        return sort.preserve_partitioning();
    }
    let reads_other_tasks = step.is::<RepartitionExec>()
        || step.is::<CoalescePartitionsExec>()
        || step.is::<SortPreservingMergeExec>();
    !reads_other_tasks && step.children().into_iter().any(sorts_in_its_stage)
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    use ballista_scheduler::state::task_builder::restrict_plan_to_partitions;
    use datafusion::physical_plan::execution_plan::reset_plan_states;

    use super::super::mended;
    use super::super::testing::{plan, session};
    use super::*;

    #[tokio::test]
    async fn datafusion_panics_at_a_sort_of_no_partitions() {
        let merge = plan(&session(), "SELECT x FROM t ORDER BY x").await;
        let union = UnionExec::try_new(vec![Arc::clone(merge.children()[0]); 2]).unwrap();
        let first_task_starts = |plan: Plan| {
            let task = restrict_plan_to_partitions(plan, &[0]).unwrap();
            catch_unwind(AssertUnwindSafe(|| reset_plan_states(task).unwrap())).is_ok()
        };
        assert!(!first_task_starts(Arc::clone(&union)), "DataFusion no longer has this fault");
        assert!(first_task_starts(mended(union).unwrap()));
    }
}
