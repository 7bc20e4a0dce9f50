//! The step of a plan that makes one answer from the partial answers of all lanes.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{Distribution, EquivalenceProperties, PhysicalSortExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, Partitioning, PlanProperties,
    SortOrderPushdownResult, execute_stream,
};
use futures::StreamExt;

use crate::log::PreparedCall;
use crate::table::pool::workspace;
use crate::table::scan::PhysicalRef;

#[derive(Debug)]
pub(crate) struct CombineExec {
    pub(crate) call: Arc<PreparedCall>,
    lanes: Arc<dyn ExecutionPlan>,
    /// The sort that it stands in for.
    sorted_by: Option<PhysicalSortExpr>,
    properties: Arc<PlanProperties>,
}

impl CombineExec {
    pub(crate) fn new(
        call: Arc<PreparedCall>,
        lanes: Arc<dyn ExecutionPlan>,
        sorted_by: Option<PhysicalSortExpr>,
    ) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new_with_orderings(
                Arc::clone(&call.schema),
                sorted_by.clone().map(|key| [key]),
            ),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self { call, lanes, sorted_by, properties: Arc::new(properties) }
    }
}

impl ExecutionPlan for CombineExec {
    fn name(&self) -> &str {
        "WalkCombineExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.lanes]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![Distribution::SinglePartition])
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(Arc::clone(&self.call), children.swap_remove(0), self.sorted_by.clone())))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    /// The commonest rows come first anyway, and a query for a few of them then makes no others.
    fn try_pushdown_sort(
        &self,
        keys: &[PhysicalSortExpr],
    ) -> Result<SortOrderPushdownResult<Arc<dyn ExecutionPlan>>> {
        let is_count = |key: &PhysicalSortExpr| {
            key.expr.downcast_ref::<Column>().is_some_and(|column| self.call.descends_by(column.index()))
        };
        Ok(match keys {
            [key] if key.options.descending && is_count(key) => SortOrderPushdownResult::Exact {
                inner: Arc::new(Self::new(
                    Arc::clone(&self.call),
                    Arc::clone(&self.lanes),
                    Some(key.clone()),
                )),
            },
            _ => SortOrderPushdownResult::Unsupported,
        })
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let workspace = workspace(&context, self.name());
        let partials = execute_stream(Arc::clone(&self.lanes), context)?.boxed();
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), self.call.combine(partials, workspace))))
    }
}

impl DisplayAs for CombineExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: question={}", self.name(), self.call.kind.name)
    }
}
