//! The step of a client's plan that runs a job on the cluster, and reads its result.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties, displayable,
};
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use tokio::sync::mpsc::Sender;

use super::job::{JobFailure, Scheduler};
use crate::Error;
use crate::table::WriteExec;

/// A job that loses an executor is run this often at most.
const MOST_ATTEMPTS: usize = 4;

/// It gives the partitions of the job's result one after another.
#[derive(Clone, Debug)]
pub(super) struct RemoteExec {
    plan: Arc<dyn ExecutionPlan>,
    message: Arc<[u8]>,
    scheduler: Scheduler,
    properties: Arc<PlanProperties>,
    /// What `EXPLAIN ANALYZE` shows of the job, once it has run.
    stages: Option<Arc<OnceLock<String>>>,
}

impl RemoteExec {
    pub(super) fn new(plan: Arc<dyn ExecutionPlan>, message: Vec<u8>, scheduler: Scheduler) -> Self {
        let properties = match plan.output_partitioning().partition_count() {
            1 => Arc::clone(plan.properties()),
            _ => Arc::clone(CoalescePartitionsExec::new(Arc::clone(&plan)).properties()),
        };
        Self { plan, message: message.into(), scheduler, properties, stages: None }
    }

    /// The same job, which then shows the metrics of its stages.
    pub(super) fn with_metrics(&self) -> Self {
        Self { stages: Some(Arc::default()), ..self.clone() }
    }

    /// The directory that the job adds files to, if it adds any. To run it again could add every row twice.
    fn appends_to(&self) -> Option<String> {
        let mut directory = None;
        _ = self.plan.apply(|step| {
            let sink = step.downcast_ref::<WriteExec>().map(|write| &write.sink).filter(|sink| sink.appends);
            directory = sink.map(|sink| sink.url.to_string()).or(directory.take());
            Ok(TreeNodeRecursion::Continue)
        });
        directory
    }

    async fn run(self, config: SessionConfig, out: Sender<Result<RecordBatch>>) -> Result<()> {
        let mut has_sent = false;
        for attempt in 1.. {
            let (cause, may_have_written) = match self.attempt(&config, &out, &mut has_sent).await {
                Ok(()) => break,
                Err(JobFailure::Other(error)) => return Err(error),
                Err(JobFailure::Lost { cause, may_have_written }) => (cause, may_have_written),
            };
            let outcome = match self.appends_to().filter(|_| may_have_written) {
                Some(directory) => format!(
                    "while rows were being added to {directory}; \
                     see whether they are there before you run the statement again"
                ),
                None if has_sent => {
                    "while it sent the result, so that is incomplete; run the query again".to_owned()
                }
                None if attempt == MOST_ATTEMPTS => format!("in each of {attempt} attempts to run the query"),
                None => continue,
            };
            let cause = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
            return Err(
                Error::new(crate::ErrorKind::Io, format!("an executor was lost {outcome}{cause}")).into()
            );
        }
        Ok(())
    }

    async fn attempt(
        &self,
        config: &SessionConfig,
        out: &Sender<Result<RecordBatch>>,
        has_sent: &mut bool,
    ) -> Result<(), JobFailure> {
        let mut job = self.scheduler.run(&self.message, config).await?;
        if let Some(stages) = &self.stages {
            _ = stages.set(job.describe_stages().await?);
        }
        let mut batches = std::pin::pin!(job.result(config));
        while let Some(batch) = batches.try_next().await? {
            // A message keeps neither the order of categories, nor all metadata.
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            let batch = RecordBatch::try_new_with_options(self.schema(), batch.columns().to_vec(), &options);
            *has_sent = true;
            // A closed channel means that the query has all the rows that it wants.
            if out.send(batch.map_err(Into::into)).await.is_err() {
                break;
            }
        }
        Ok(())
    }
}

impl ExecutionPlan for RemoteExec {
    fn name(&self) -> &str {
        "WalkRemoteExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut builder = RecordBatchReceiverStreamBuilder::new(self.schema(), 2);
        builder.spawn(self.clone().run(context.session_config().clone(), builder.tx()));
        Ok(builder.build())
    }
}

impl DisplayAs for RemoteExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: scheduler={}", self.name(), self.scheduler)?;
        let stages = self.stages.as_ref().and_then(|stages| stages.get()).cloned();
        let job = stages.unwrap_or_else(|| displayable(self.plan.as_ref()).indent(false).to_string());
        job.lines().try_for_each(|line| write!(f, "\n  | {line}"))
    }
}
