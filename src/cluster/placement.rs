//! Decides which steps of a plan run on the cluster.
//!
//! Each largest part that a cluster would run rightly becomes a job. The steps above those run in the client, each on
//! one stream of rows.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::sanity_checker::SanityCheckPlan;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::streaming::StreamingTableExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::{ExecutionPlanProperties, replace_children_if_necessary};
use futures::TryStreamExt;

use super::Plan;
use super::job::Scheduler;
use super::remote::RemoteExec;
use super::servers::physical_codec;
use crate::table::corrections::ballista::message_for;
use crate::table::{AsPlanned, execute_in_order};

/// Half of what Ballista lets a message be.
const MAX_MESSAGE_BYTES: usize = 8 << 20;

/// The plan with a [`RemoteExec`] in place of each job. `executor` has what a task runs with.
pub(super) async fn place(
    plan: Plan,
    scheduler: &Scheduler,
    client: Arc<TaskContext>,
    executor: &TaskContext,
) -> Result<Plan> {
    let placed = PlanPlacer { scheduler, executor }.place(with_small_tables_read(plan, &client).await?)?;
    SanityCheckPlan::new().optimize(placed, client.session_config().options())
}

struct PlanPlacer<'a> {
    scheduler: &'a Scheduler,
    executor: &'a TaskContext,
}

impl PlanPlacer<'_> {
    /// A plan for the client that gives a step's rows as one stream, in their order if they have one.
    fn place(&self, step: Plan) -> Result<Plan> {
        let whole = merged(Arc::clone(&step));
        let message = message_for(&whole, physical_codec().as_ref(), self.executor)?;
        if let Some(message) = message.filter(|message| message.len() <= MAX_MESSAGE_BYTES) {
            return Ok(Arc::new(RemoteExec::new(whole, message, self.scheduler.clone())));
        }
        let inputs = step.children().into_iter().map(|input| self.place(Arc::clone(input)));
        let mut inputs = inputs.collect::<Result<Vec<_>>>()?;
        let here = merged(if step.is::<RepartitionExec>() {
            inputs.swap_remove(0)
        } else if step.is::<InterleaveExec>() {
            UnionExec::try_new(inputs)?
        } else {
            replace_children_if_necessary(step, inputs)?
        });
        Ok(match here.output_partitioning().partition_count() {
            1 => here,
            _ if here.children().is_empty() => AsPlanned(here).into_plan(),
            _ => Arc::new(CoalescePartitionsExec::new(here)),
        })
    }
}

/// The plan with its partitions merged, if they are sorted.
fn merged(plan: Plan) -> Plan {
    match plan.output_ordering().filter(|_| plan.output_partitioning().partition_count() > 1) {
        Some(order) => Arc::new(SortPreservingMergeExec::new(order.clone(), plan)),
        None => plan,
    }
}

/// The plan with the rows of each table that only the client can read, such as a text file, if they can be sent.
async fn with_small_tables_read(plan: Plan, context: &Arc<TaskContext>) -> Result<Plan> {
    let mut streams = Vec::new();
    plan.apply(|step| {
        let ends = !step.boundedness().is_unbounded() && step.output_ordering().is_none();
        streams.extend((step.is::<StreamingTableExec>() && ends).then(|| Arc::clone(step)));
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut read = Vec::new();
    for stream in streams {
        read.extend(in_memory(&stream, context).await?.map(|rows| (stream, rows)));
    }
    let replace = |step: Plan| {
        let rows = read.iter().find(|(stream, _)| Arc::ptr_eq(stream, &step));
        Ok(rows.map_or(Transformed::no(step), |(_, rows)| Transformed::yes(Arc::clone(rows))))
    };
    plan.transform_down(replace).data()
}

async fn in_memory(table: &Plan, context: &Arc<TaskContext>) -> Result<Option<Plan>> {
    let mut stream = execute_in_order(Arc::clone(table), Arc::clone(context))?;
    let mut batches = Vec::new();
    let mut bytes = 0;
    while let Some(batch) = stream.try_next().await? {
        for column in batch.columns() {
            bytes += column.to_data().get_slice_memory_size()?;
        }
        if bytes > MAX_MESSAGE_BYTES {
            return Ok(None);
        }
        batches.push(batch);
    }
    Ok(Some(MemorySourceConfig::try_new_exec(&[batches], table.schema(), None)?))
}
