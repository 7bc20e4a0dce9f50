//! Keeps the rows of a plain scan in the order of its files.
//!
//! SQL promises no order without `ORDER BY`, and DataFusion interleaves the pieces of a large file as they
//! come. That would cut walks apart, so what is written, or printed, takes the pieces one after another.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
    execute_stream, replace_children_if_necessary,
};
use futures::{StreamExt, TryStreamExt, stream};

/// Runs a plan as one stream, which is in file order if the plan only filters and projects a scan.
pub(crate) fn execute_in_order(
    plan: Arc<dyn ExecutionPlan>,
    context: Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let Some(plan) = without_dealing(&plan)? else { return execute_stream(plan, context) };
    let (schema, partitions) = (plan.schema(), plan.output_partitioning().partition_count());
    let pieces =
        stream::iter(0..partitions).map(move |partition| plan.execute(partition, Arc::clone(&context)));
    Ok(Box::pin(RecordBatchStreamAdapter::new(schema, pieces.try_flatten())))
}

/// The plan without the steps that deal batches out to threads, if all its others work row by row.
fn without_dealing(plan: &Arc<dyn ExecutionPlan>) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    let deals = plan
        .downcast_ref::<RepartitionExec>()
        .is_some_and(|plan| matches!(plan.partitioning(), Partitioning::RoundRobinBatch(_)));
    let is_row_by_row =
        plan.is::<ProjectionExec>() || plan.is::<FilterExec>() || plan.is::<CooperativeExec>();
    match plan.children()[..] {
        [] if !plan.boundedness().is_unbounded() => Ok(Some(Arc::clone(plan))),
        [input] if deals => without_dealing(input),
        [input] if is_row_by_row => without_dealing(input)?
            .map(|input| replace_children_if_necessary(Arc::clone(plan), vec![input]))
            .transpose(),
        _ => Ok(None),
    }
}

/// [`execute_in_order`] as a step of a plan.
#[derive(Debug)]
pub(crate) struct InOrderExec {
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl InOrderExec {
    pub(crate) fn new(input: Arc<dyn ExecutionPlan>) -> Self {
        let (equivalences, one) =
            (EquivalenceProperties::new(input.schema()), Partitioning::UnknownPartitioning(1));
        Self {
            properties: Arc::new(PlanProperties::new(
                equivalences,
                one,
                input.pipeline_behavior(),
                input.boundedness(),
            )),
            input,
        }
    }
}

impl ExecutionPlan for InOrderExec {
    fn name(&self) -> &str {
        "InOrderExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(children.swap_remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        execute_in_order(Arc::clone(&self.input), context)
    }
}

impl DisplayAs for InOrderExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
