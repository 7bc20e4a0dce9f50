//! Corrections of Ballista, and of the messages in which plans travel to it.

mod leaves;
pub(crate) mod lost_executors;
pub(crate) mod messages;
mod round_trip;
mod share;
mod tasks;
#[cfg(test)]
mod testing;
mod union_branches;

use std::sync::Arc;

use ballista_core::JobId;
use ballista_scheduler::planner::{DefaultDistributedPlanner, DistributedPlanner};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::PhysicalExtensionCodec;

use round_trip::round_trip;
pub(crate) use tasks::pin_settings;

type Plan = Arc<dyn ExecutionPlan>;

/// A plan as a message that a cluster would run rightly, if there is one. `executor` has what a task runs with.
pub(crate) fn message_for(
    plan: &Plan,
    codec: &dyn PhysicalExtensionCodec,
    executor: &TaskContext,
) -> Result<Option<Vec<u8>>> {
    if plan.exists(|step| Ok(!tasks::is_known(step)))? {
        return Ok(None);
    }
    let Some((message, arrived)) = round_trip(&mended(Arc::clone(plan))?, codec, executor) else {
        return Ok(None);
    };
    // The scheduler optimizes the plan again as it cuts it into stages, and then sends those.
    let options = executor.session_config().options();
    let stages = DefaultDistributedPlanner::new().plan_query_stages(&JobId::new("trial"), arrived, options);
    let arrives = |work: &Plan| round_trip(work, codec, executor).is_some();
    let all_arrive = stages.is_ok_and(|stages| stages.iter().flat_map(|stage| stage.children()).all(arrives));
    Ok(all_arrive.then_some(message))
}

/// The plan in a form that can be cut into tasks.
fn mended(plan: Plan) -> Result<Plan> {
    let mend = |step: Plan| {
        for mend in [leaves::mend, tasks::mend, union_branches::mend] {
            if let Some(mended) = mend(&step)? {
                return Ok(Transformed::yes(mended));
            }
        }
        Ok(Transformed::no(step))
    };
    share::share(plan)?.transform_up(mend).data()
}
