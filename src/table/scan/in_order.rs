//! Runs a plan so that its rows keep their order.
//!
//! SQL promises no order without `ORDER BY`, and DataFusion interleaves partitions as they come. That would cut
//! walks apart, so whatever is written, printed or read as a sequence takes the partitions one after another.

use std::fmt;
use std::sync::Arc;

use datafusion::common::Statistics;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, displayable, execute_stream,
    replace_children_if_necessary,
};
use datafusion_datasource::source::{DataSource, DataSourceExec};
use futures::{StreamExt, TryStreamExt, stream};

use super::conditions::PhysicalRef;
use super::restart::RestartExec;

type Plan = Arc<dyn ExecutionPlan>;

/// Whether a step only deals batches out to threads, or gathers them again.
fn deals(step: &Plan) -> bool {
    let partitioning = step.downcast_ref::<RepartitionExec>().map(RepartitionExec::partitioning);
    matches!(partitioning, Some(Partitioning::RoundRobinBatch(_)))
        || step.is::<CoalescePartitionsExec>() && step.fetch().is_none()
}

/// The input of a step that deals, or works row by row.
fn plain_input(step: &Plan) -> Option<&Plan> {
    let is_plain =
        deals(step) || step.is::<ProjectionExec>() || step.is::<FilterExec>() || step.is::<CooperativeExec>();
    step.children().pop().filter(|_| is_plain)
}

/// The step that decides the order of a plan's rows: the first that does more than filter and project.
pub(crate) fn base_of(plan: &Plan) -> &Plan {
    plain_input(plan).map_or(plan, base_of)
}

/// Whether a step reads a table that ends, so that its partitions can be read one after another.
pub(crate) fn is_leaf(step: &Plan) -> bool {
    #[cfg(feature = "cluster")]
    if step.is::<super::share::ShareExec>() {
        return true;
    }
    step.children().is_empty() && !step.boundedness().is_unbounded()
}

/// The plan over another base, and without the steps that deal.
fn rebased(plan: &Plan, base: Plan) -> Result<Plan> {
    match plain_input(plan) {
        None => Ok(base),
        Some(input) if deals(plan) => rebased(input, base),
        Some(input) => replace_children_if_necessary(Arc::clone(plan), vec![rebased(input, base)?]),
    }
}

/// Runs a plan as one stream. If it only filters and projects a table, or one stream, the rows keep that order.
pub(crate) fn execute_in_order(plan: Plan, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
    if let Some(restarting) = plan.downcast_ref::<RestartExec>() {
        return restarting.in_order(context);
    }
    let base = base_of(&plan);
    let partitions = base.output_partitioning().partition_count();
    if partitions > 1 && !is_leaf(base) {
        return execute_stream(plan, context);
    }
    let plan = rebased(&plan, Arc::clone(base))?;
    let schema = plan.schema();
    let stretches =
        stream::iter(0..partitions).map(move |partition| plan.execute(partition, Arc::clone(&context)));
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, stretches.try_flatten())))
}

/// Readies a plan that is yet to be optimized for [`execute_in_order`]. The optimizer would shuffle the batches
/// of a table in memory.
pub(crate) fn keep_order(plan: Plan) -> Result<Plan> {
    let base = base_of(&plan);
    match base.downcast_ref::<DataSourceExec>() {
        Some(scan) if scan.data_source().is::<MemorySourceConfig>() => {
            rebased(&plan, AsPlanned(Arc::clone(base)).into_plan())
        }
        _ => Ok(plan),
    }
}

/// A plan that the optimizer cannot look into, as one partition that runs it in order.
#[derive(Debug)]
pub(crate) struct AsPlanned(pub(crate) Plan);

impl AsPlanned {
    pub(crate) fn into_plan(self) -> Plan {
        DataSourceExec::from_data_source(self)
    }
}

impl DataSource for AsPlanned {
    fn open(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        execute_in_order(reset_plan_states(Arc::clone(&self.0))?, context)
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "in_order={}", displayable(self.0.as_ref()).one_line().to_string().trim_end())
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(1)
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.0.schema())
    }

    fn partition_statistics(&self, _: Option<usize>) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::new_unknown(&self.0.schema())))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(&self, _: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
