//! The step of a plan that answers a question about a sequence.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::{StreamExt, stream};

use super::source::Scan;
use super::{Question, runs, transitions};

/// Its scan is not its input, since an optimizer is free to reorder an input's rows.
///
/// The input is a placeholder that is never read, with one partition. A cluster shares a plan out among
/// tasks by taking partitions from the leaves that it knows, and would run any other leaf in every task.
#[derive(Debug)]
pub(crate) struct AnswerExec {
    pub(crate) question: Question,
    pub(crate) scan: Scan,
    placeholder: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl AnswerExec {
    pub(crate) fn new(
        question: Question,
        scan: Scan,
        schema: SchemaRef,
        placeholder: Arc<dyn ExecutionPlan>,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(schema),
            Partitioning::UnknownPartitioning(placeholder.output_partitioning().partition_count()),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self { question, scan, placeholder, properties: Arc::new(properties) }
    }
}

impl ExecutionPlan for AnswerExec {
    fn name(&self) -> &str {
        match self.question {
            Question::Transitions => "WalkTransitionsExec",
            Question::Runs => "WalkRunsExec",
        }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.placeholder]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(self.question, self.scan.clone(), self.schema(), children.swap_remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let batches = match self.question {
            Question::Transitions => {
                stream::once(transitions::count(self.scan.clone(), self.schema(), context)).boxed()
            }
            Question::Runs => runs::find(&self.scan, self.schema(), context)?.boxed(),
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

impl DisplayAs for AnswerExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
