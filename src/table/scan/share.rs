//! Lets a cluster share the partitions of a plan out among its tasks.
//!
//! Ballista gives each task a copy of a plan, and takes the other tasks' partitions out of the leaves that it
//! knows. It would run any other leaf whole in every task. So the plan is hidden behind a leaf that it does know:
//! a table in memory with a ticket for each partition.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema, UInt64Type};
use datafusion::common::Statistics;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::MetricsSet;
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
    displayable,
};
use futures::{StreamExt, TryStreamExt};

use super::conditions::PhysicalRef;

/// Each of its partitions runs the partition of `plan` that its ticket names.
#[derive(Debug)]
pub(crate) struct ShareExec {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    tickets: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl ShareExec {
    /// It has a ticket for every partition.
    pub(crate) fn whole(plan: Arc<dyn ExecutionPlan>) -> Result<Self> {
        let schema = Arc::new(Schema::new(vec![Field::new("partition", DataType::UInt64, false)]));
        let ticket = |partition: usize| {
            let number = Arc::new(UInt64Array::from_value(partition as u64, 1));
            Ok(vec![RecordBatch::try_new(Arc::clone(&schema), vec![number])?])
        };
        let tickets =
            (0..plan.output_partitioning().partition_count()).map(ticket).collect::<Result<Vec<_>>>()?;
        Ok(Self::new(plan, MemorySourceConfig::try_new_exec(&tickets, schema, None)?))
    }

    pub(crate) fn new(plan: Arc<dyn ExecutionPlan>, tickets: Arc<dyn ExecutionPlan>) -> Self {
        let partitioning = Partitioning::UnknownPartitioning(tickets.output_partitioning().partition_count());
        let properties = Arc::new(PlanProperties::clone(plan.properties()).with_partitioning(partitioning));
        Self { plan, tickets, properties }
    }
}

impl ExecutionPlan for ShareExec {
    fn name(&self) -> &str {
        "WalkShareExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.tickets]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(Arc::clone(&self.plan), children.swap_remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// Ballista optimizes each stage again. With other statistics, that would repartition rows within a task.
    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        StatisticsContext::new().compute(self.plan.as_ref(), args)
    }

    fn metrics(&self) -> Option<MetricsSet> {
        self.plan.metrics()
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let plan = Arc::clone(&self.plan);
        let tickets = self.tickets.execute(partition, Arc::clone(&context))?;
        let batches = tickets.map(move |ticket| {
            plan.execute(
                ticket?.column(0).as_primitive::<UInt64Type>().value(0) as usize,
                Arc::clone(&context),
            )
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.try_flatten())))
    }
}

impl DisplayAs for ShareExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.name(), displayable(self.plan.as_ref()).one_line().to_string().trim_end())
    }
}
