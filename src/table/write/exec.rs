//! The step of a plan that writes.

use std::fmt;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{Distribution, EquivalenceProperties, LexOrdering, OrderingRequirements};
use datafusion::physical_plan::execution_plan::EmissionType;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, InputDistributionRequirements,
    Partitioning, PlanProperties,
};
use futures::stream;

use super::sink::Sink;
use crate::table::scan::{PhysicalRef, base_of, execute_in_order, is_leaf};

/// DataFusion's own step for a sink has its input's partitions interleaved. This one takes them in turn.
#[derive(Debug)]
pub(crate) struct WriteExec {
    input: Arc<dyn ExecutionPlan>,
    pub(crate) sink: Arc<Sink>,
    /// The order that the optimizer must put the input in.
    required: Option<LexOrdering>,
    properties: Arc<PlanProperties>,
}

impl WriteExec {
    pub(crate) fn new(input: Arc<dyn ExecutionPlan>, sink: Arc<Sink>, required: Option<LexOrdering>) -> Self {
        let count = Arc::new(Schema::new(vec![Field::new("count", DataType::UInt64, false)]));
        let properties = PlanProperties::new(
            EquivalenceProperties::new(count),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            input.boundedness(),
        );
        Self { input, sink, required, properties: Arc::new(properties) }
    }

    /// Whether it reads the partitions of a table itself, one after another.
    pub(crate) fn reads_a_table(&self) -> bool {
        self.required.is_none() && is_leaf(base_of(&self.input))
    }
}

impl ExecutionPlan for WriteExec {
    fn name(&self) -> &str {
        "WalkWriteExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let any = self.reads_a_table().then_some(Distribution::UnspecifiedDistribution);
        InputDistributionRequirements::new(vec![any.unwrap_or(Distribution::SinglePartition)])
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        vec![self.required.clone().map(Into::into)]
    }

    /// Otherwise the optimizer would take the query's `ORDER BY` for needless.
    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(children.swap_remove(0), Arc::clone(&self.sink), self.required.clone())))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let sink = Arc::clone(&self.sink);
        let schema = self.schema();
        let batches = execute_in_order(Arc::clone(&self.input), Arc::clone(&context))?;
        let count = async move {
            let rows = sink.write(batches, &context).await?;
            Ok(RecordBatch::try_new(schema, vec![Arc::new(UInt64Array::from_value(rows as u64, 1))])?)
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), stream::once(count))))
    }
}

impl DisplayAs for WriteExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: location={}", self.name(), self.sink.url)
    }
}
