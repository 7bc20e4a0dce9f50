//! Starts a query again on a newer snapshot, if a rewrite overtakes it before it has given any row.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::RecordBatch;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, PlanProperties,
};
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};

use super::conditions::PhysicalRef;
use super::in_order::execute_in_order;
use crate::table::folder::overtaken::{is_overtaken, until_not_overtaken};

type Plan = Arc<dyn ExecutionPlan>;
type Rows = BoxStream<'static, Result<RecordBatch>>;
pub(crate) type Replan = Arc<dyn Fn() -> BoxFuture<'static, Result<Plan>> + Send + Sync>;

#[derive(Clone, Copy, Eq, PartialEq)]
enum Stage {
    NoRows,
    /// Some partition has given rows of the first plan, so no other plan can take its place.
    FirstPlan,
    /// This partition gives all the rows of a new plan, and the others none.
    NewPlan(usize),
}

/// The last step of a query.
#[derive(Clone)]
pub(crate) struct RestartExec {
    input: Plan,
    replan: Replan,
    stage: Arc<Mutex<Stage>>,
    properties: Arc<PlanProperties>,
}

impl RestartExec {
    pub(crate) fn new(input: Plan, replan: Replan) -> Self {
        let mut properties = PlanProperties::clone(input.properties());
        // A new plan's rows all come in one partition, which keeps no promise about how they are shared out.
        if let partitions @ 2.. = input.output_partitioning().partition_count() {
            properties = (properties.with_partitioning(Partitioning::UnknownPartitioning(partitions)))
                .with_eq_properties(EquivalenceProperties::new(input.schema()));
        }
        Self { input, replan, stage: Arc::new(Mutex::new(Stage::NoRows)), properties: Arc::new(properties) }
    }

    /// What [`execute_in_order`] gives for its input.
    pub(super) fn in_order(&self, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = execute_in_order(Arc::clone(&self.input), Arc::clone(&context))?;
        Ok(Self::new(Arc::clone(&self.input), Arc::clone(&self.replan)).guard(0, rows, context))
    }

    fn stage(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Moves on to `next` unless some partition has already moved on, and returns where that leaves the query.
    fn settle(&self, next: Stage) -> Stage {
        let mut stage = self.stage();
        if *stage == Stage::NoRows {
            *stage = next;
        }
        *stage
    }

    fn guard(
        self,
        partition: usize,
        rows: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> SendableRecordBatchStream {
        let schema = self.schema();
        let rows = async move {
            let started = with_first_rows(rows).await;
            let stage = match &started {
                Ok(Some(_)) => self.settle(Stage::FirstPlan),
                Err(error) if is_overtaken(error) => self.settle(Stage::NewPlan(partition)),
                _ => *self.stage(),
            };
            let rows = match stage {
                Stage::NewPlan(owner) if owner == partition => {
                    let start = || async {
                        with_first_rows(execute_in_order((self.replan)().await?, Arc::clone(&context))?).await
                    };
                    until_not_overtaken(start).await?
                }
                Stage::NewPlan(_) => None,
                Stage::NoRows | Stage::FirstPlan => started?,
            };
            Ok::<_, datafusion::error::DataFusionError>(stream::iter(rows).flatten())
        };
        Box::pin(RecordBatchStreamAdapter::new(schema, stream::once(rows).try_flatten()))
    }
}

/// The same rows once the first have come, unless there are none.
async fn with_first_rows(rows: SendableRecordBatchStream) -> Result<Option<Rows>> {
    let mut rows = rows.try_skip_while(|batch| future::ok(batch.num_rows() == 0));
    Ok(rows.try_next().await?.map(|first| stream::once(future::ok(first)).chain(rows).boxed()))
}

impl ExecutionPlan for RestartExec {
    fn name(&self) -> &str {
        "WalkRestartExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    /// A new plan would lack whatever the caller has changed, so the step goes.
    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(children.swap_remove(0))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = self.input.execute(partition, Arc::clone(&context))?;
        Ok(self.clone().guard(partition, rows, context))
    }
}

impl DisplayAs for RestartExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Debug for RestartExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RestartExec").field("input", &self.input).finish_non_exhaustive()
    }
}
