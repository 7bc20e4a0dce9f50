//! The step of a plan that reads lanes, and asks the question of each.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Statistics;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::execution_plan::reset_plan_states;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::stream::{RecordBatchReceiverStreamBuilder, RecordBatchStreamAdapter};
use datafusion::physical_plan::{
    DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning, displayable,
};
use datafusion_datasource::source::{DataSource, DataSourceExec};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future, stream};

use super::input::{LaneInput, Route};
use super::notes::LabelNotes;
use crate::array::{Coded, CodedBatch};
use crate::log::{
    CodedStream, InputTraits, Lane, LaneReader, PreparedCall, Role, SortedFile, iterate, label_texts,
};
use crate::table::folder::blocking::blocking;
use crate::table::pool::workspace;
use crate::table::scan::{PhysicalRef, Sparing, WalkScan};

type AnswerStream = BoxStream<'static, Result<RecordBatch>>;

/// It is a leaf, so that the optimizer can move none of the rows of its input.
#[derive(Clone, Debug)]
pub(crate) struct LaneSource {
    pub(crate) call: Arc<PreparedCall>,
    pub(crate) input: LaneInput,
    notes: Option<Arc<LabelNotes>>,
}

impl LaneSource {
    pub(crate) fn new(call: Arc<PreparedCall>, input: LaneInput, notes: Option<LabelNotes>) -> Self {
        Self { call, input, notes: notes.map(Arc::new) }
    }

    pub(crate) fn into_plan(self) -> Arc<dyn ExecutionPlan> {
        DataSourceExec::from_data_source(self)
    }

    fn reader(&self, leading_key: Option<usize>, context: &TaskContext) -> LaneReader {
        let watch = self.notes.as_ref().map(|notes| Arc::clone(&notes.watch));
        let workspace = workspace(context, &format!("walk_{}", self.call.kind.name));
        let traits = InputTraits {
            columns: self.input.columns.clone(),
            leading_key,
            has_few_states: self.input.has_few_states,
        };
        LaneReader::new(&self.call.read_plan, traits, watch, workspace)
    }

    /// Consecutive stretches of the input.
    fn stretches(&self, context: &Arc<TaskContext>) -> Result<Vec<CodedStream>> {
        if let Some(scan) = self.input.scan() {
            return (0..scan.partitions.len())
                .map(|partition| scan.coded(partition, context).map(stoppable))
                .collect();
        }
        let plan = reset_plan_states(Arc::clone(&self.input.plan))?;
        let context = Arc::clone(context);
        let partitions = stream::iter(0..plan.output_partitioning().partition_count());
        let batches =
            partitions.map(move |partition| plan.execute(partition, Arc::clone(&context))).try_flatten();
        let coded = |batch: RecordBatch| CodedBatch {
            rows: batch.num_rows(),
            columns: batch.columns().iter().cloned().map(Coded::from).collect(),
        };
        let batches = batches.map_ok(coded).try_filter(|batch| future::ready(batch.rows > 0));
        Ok(vec![stoppable(batches.err_into().boxed())])
    }

    /// The times, if the question needs them only of some entities.
    fn spared(&self, entity: Option<usize>) -> Option<Sparing> {
        let columns = &self.input.columns;
        let spared = columns.of(Role::Time)?;
        let has_other_roles = columns.0.iter().any(|&(role, column)| column == spared && role != Role::Time);
        let labels = self.call.read_plan.labels_that_need_times().filter(|_| !has_other_roles)?;
        let picks = move |states: &ArrayRef| {
            Ok(label_texts(states)?.iter().map(|text| labels.contains(text)).collect())
        };
        Some(Sparing { spared, entity: entity?, state: columns.of(Role::State)?, picks: Arc::new(picks) })
    }

    fn answer(&self, number: usize, lane: Lane) -> AnswerStream {
        let notes = stream::iter(self.notes.clone()).filter_map(|notes| {
            notes.end_lane();
            future::ready(None)
        });
        self.call.answer(number, lane).err_into().chain(notes).boxed()
    }

    async fn gather(self, context: Arc<TaskContext>) -> Result<AnswerStream> {
        let reader = self.reader(None, &context);
        let read = |batches| SpawnedTask::spawn(reader.clone().read_stretch(batches));
        let mut stretches = Vec::new();
        for task in Vec::from_iter(self.stretches(&context)?.into_iter().map(read)) {
            let stretch =
                task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?;
            stretches.push(stretch?);
        }
        self.notes.iter().for_each(|notes| notes.end_lane());
        let lanes = blocking(move || reader.gathered(stretches)).await??;
        let answers =
            lanes.into_iter().enumerate().map(|(number, lane)| self.answer_on_a_thread(number, lane));
        Ok(stream::iter(Vec::from_iter(answers)).flatten().boxed())
    }

    /// It starts at once, and runs a little ahead of its reader. The lane must never wait.
    fn answer_on_a_thread(&self, number: usize, lane: Lane) -> SendableRecordBatchStream {
        let mut builder = RecordBatchReceiverStreamBuilder::new(self.call.lane_schema(), 2);
        let sender = builder.tx();
        let is_wanted = builder.tx();
        // The channel closes once the query has all the rows that it wants.
        let answers = self.call.answer(number, lane.only_while(move || !is_wanted.is_closed()));
        builder.spawn_blocking(move || {
            for batch in iterate(answers) {
                _ = sender.blocking_send(Ok(batch?));
            }
            Ok(())
        });
        builder.build()
    }
}

/// Some questions give nothing until their last row, and a query must still be able to stop.
fn stoppable(batches: CodedStream) -> CodedStream {
    let pause = |batch| async {
        tokio::task::coop::consume_budget().await;
        batch
    };
    batches.then(pause).boxed()
}

impl DataSource for LaneSource {
    fn open(&self, lane: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let answers = match (&self.input.route, self.input.scan()) {
            (&Route::Merged { leading_key, ref starts }, Some(scan)) => {
                let entity = leading_key.and_then(|key| self.input.columns.of(Role::By(key)));
                let conditions =
                    entity.map(|entity| scan.lane_conditions(entity, starts, lane)).unwrap_or_default();
                let files = scan.side_by_side(lane, &conditions, self.spared(entity), &context)?;
                let files =
                    files.into_iter().map(|file| SortedFile { batches: stoppable(file.batches), ..file });
                self.answer(lane, self.reader(leading_key, &context).merged(files.collect())?)
            }
            (Route::AsStored, _) => {
                let batches = self.stretches(&context)?.swap_remove(lane);
                self.answer(lane, self.reader(None, &context).as_stored(batches)?)
            }
            (Route::Gathered, _) => stream::once(self.clone().gather(context)).try_flatten().boxed(),
            (Route::Merged { .. }, None) => {
                return datafusion::common::internal_err!("only files can be merged");
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.call.lane_schema(), answers)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let route = match self.input.route {
            Route::AsStored => "as_stored",
            Route::Merged { .. } => "merged",
            Route::Gathered => "gathered",
        };
        let input = displayable(self.input.plan.as_ref()).one_line().to_string();
        write!(f, "question={}, rows={route}, lanes={}, ", self.call.kind.name, self.input.lanes())?;
        write!(f, "{}input={}", self.call.call, input.trim_end())
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.input.lanes())
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.call.lane_schema())
    }

    fn partition_statistics(&self, _: Option<usize>) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::new_unknown(&self.call.lane_schema())))
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.input.scan().map(WalkScan::metrics).unwrap_or_default()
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
