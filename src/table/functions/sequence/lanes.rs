//! The step of a plan that reads lanes, and asks the question of each.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::compute::cast;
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
use futures::{Stream, StreamExt, TryStreamExt, future, stream};

use super::input::{Input, Route};
use super::notes::Lookout;
use super::source::Columns;
use crate::array::{Coded, CodedBatch, Interner, value_type};
use crate::sequence::{
    Asked, Asker, Keyer, Lane, RowStream, Rows, Scratch, Stretch, label_texts, lanes, merge,
};
use crate::table::folder::blocking::blocking;
use crate::table::scan::{CodedBatches, PhysicalRef, Sparing, WalkScan};

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The labels that the streams of one lane share.
#[derive(Clone)]
struct Labels(Arc<Mutex<Interner>>);

impl Labels {
    fn lock(&self) -> MutexGuard<'_, Interner> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It is a leaf, so that the optimizer can move none of the rows of its input.
#[derive(Clone, Debug)]
pub(crate) struct Lanes {
    pub(crate) asked: Arc<Asked>,
    pub(crate) input: Input,
    lookout: Option<Arc<Lookout>>,
}

impl Lanes {
    pub(crate) fn new(asked: Arc<Asked>, input: Input, lookout: Option<Lookout>) -> Self {
        Self { asked, input, lookout: lookout.map(Arc::new) }
    }

    pub(crate) fn into_plan(self) -> Arc<dyn ExecutionPlan> {
        DataSourceExec::from_data_source(self)
    }

    fn labels(&self) -> Result<Labels> {
        Ok(Labels(Arc::new(Mutex::new(Interner::new(&self.asked.shape.state)?))))
    }

    /// The columns of [`Rows`] that order an entity's rows.
    fn order(&self) -> Vec<usize> {
        Vec::from_iter(self.input.columns.time.map(|_| 1))
    }

    fn rows(&self, batches: CodedBatches, labels: &Labels) -> RowStream {
        let (Columns { state, by, time, numbers }, labels) = (self.input.columns, labels.clone());
        let (mut keyer, mut counted) =
            (Keyer::default(), (self.asked.reads_numbers() && numbers.is_none()).then_some(0));
        let rows = batches.map(move |batch| {
            let (batch, mut columns) = (batch?, Vec::<ArrayRef>::new());
            columns.push(keyer.keys(&batch.columns[state], &mut labels.lock())?);
            for column in time.into_iter().chain(numbers) {
                let values = batch.columns[column].expand()?;
                columns.push(cast(&values, value_type(values.data_type()))?);
            }
            if let Some(end) = &mut counted {
                let start = std::mem::replace(end, *end + batch.rows as i64);
                columns.push(Arc::new(Int64Array::from_iter_values(start..*end)));
            }
            Rows::new(by.map(|by| &batch.columns[by]), batch.rows, columns)
        });
        rows.boxed()
    }

    /// Consecutive stretches of the input.
    fn stretches(&self, context: &Arc<TaskContext>) -> Result<Vec<CodedBatches>> {
        if let Some(scan) = self.input.scan() {
            return (0..scan.partitions.len()).map(|partition| scan.coded(partition, context)).collect();
        }
        let (plan, context) = (reset_plan_states(Arc::clone(&self.input.plan))?, Arc::clone(context));
        let partitions = stream::iter(0..plan.output_partitioning().partition_count());
        let batches =
            partitions.map(move |partition| plan.execute(partition, Arc::clone(&context))).try_flatten();
        let coded = |batch: RecordBatch| CodedBatch {
            rows: batch.num_rows(),
            columns: batch.columns().iter().cloned().map(Coded::from).collect(),
        };
        Ok(vec![batches.map_ok(coded).try_filter(|batch| future::ready(batch.rows > 0)).boxed()])
    }

    /// The times, if the question needs them only of some entities.
    fn spared(&self) -> Option<Sparing> {
        let Columns { state, by, time, .. } = self.input.columns;
        let labels = self.asked.labels_that_need_times()?;
        let picks = move |states: &ArrayRef| {
            Ok(label_texts(states)?.iter().map(|text| labels.contains(text)).collect())
        };
        Some(Sparing { spared: time?, entity: by?, state, picks: Arc::new(picks) })
    }

    fn ask(&self, lane: usize, rows: RowStream, labels: Labels) -> Result<Batches> {
        let (asker, lookout) = (Asker::new(&self.asked, lane)?, self.lookout.clone());
        let answers = stream::try_unfold(Some((asker, rows, labels, lookout)), |open| async {
            let Some((mut asker, mut rows, labels, lookout)) = open else { return Ok(None) };
            // Some questions give nothing until their last row, and a query must still be able to stop.
            tokio::task::coop::consume_budget().await;
            let next = rows.try_next().await?;
            asker.learn(&labels.lock())?;
            Ok::<_, DataFusionError>(Some(match next {
                Some(next) => (Vec::from_iter(asker.read(&next)?), Some((asker, rows, labels, lookout))),
                None => {
                    lookout.map(|lookout| lookout.end_lane(&labels.lock())).transpose()?;
                    (asker.finish()?, None)
                }
            }))
        });
        Ok(flatten(answers))
    }

    async fn gather(self, context: Arc<TaskContext>) -> Result<Batches> {
        let (scratch, mut tasks, mut stretches) = (Scratch::new(), Vec::new(), Vec::new());
        for batches in self.stretches(&context)? {
            let (labels, mut stretch) = (self.labels()?, Stretch::new(&scratch, self.order()));
            let mut rows = self.rows(batches, &labels);
            tasks.push(SpawnedTask::spawn(async move {
                while let Some(rows) = rows.try_next().await? {
                    stretch.push(rows)?;
                }
                let labels = labels.lock().labels()?;
                Ok::<_, DataFusionError>((stretch, Arc::clone(labels.values())))
            }));
        }
        for task in tasks {
            stretches.push(
                task.join_unwind()
                    .await
                    .map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??,
            );
        }
        let (labels, order) = (self.labels()?, self.order());
        let shared = labels.clone();
        let lanes = blocking(move || lanes(stretches, &mut shared.lock(), &scratch, order)).await??;
        self.lookout.iter().try_for_each(|lookout| lookout.end_lane(&labels.lock()))?;
        let answers =
            lanes.into_iter().enumerate().map(|(number, lane)| self.ask_on_a_thread(number, lane, &labels));
        Ok(stream::iter(answers.collect::<Result<Vec<_>>>()?).flatten().boxed())
    }

    /// It starts at once, and runs a little ahead of its reader.
    fn ask_on_a_thread(
        &self,
        number: usize,
        lane: Lane,
        labels: &Labels,
    ) -> Result<SendableRecordBatchStream> {
        let mut asker = Asker::new(&self.asked, number)?;
        asker.learn(&labels.lock())?;
        let mut builder = RecordBatchReceiverStreamBuilder::new(self.asked.lane_schema(), 2);
        let sender = builder.tx();
        builder.spawn_blocking(move || {
            // The channel closes once the query has all the rows that it wants.
            for rows in lane.take_while(|_| !sender.is_closed()) {
                asker.read(&rows?)?.into_iter().for_each(|batch| _ = sender.blocking_send(Ok(batch)));
            }
            asker.finish()?.into_iter().for_each(|batch| _ = sender.blocking_send(Ok(batch)));
            Ok(())
        });
        Ok(builder.build())
    }
}

fn flatten(groups: impl Stream<Item = Result<Vec<RecordBatch>>> + Send + 'static) -> Batches {
    groups.map_ok(|batches| stream::iter(batches).map(Ok)).try_flatten().boxed()
}

impl DataSource for Lanes {
    fn open(&self, lane: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let labels = self.labels()?;
        let answers = match (&self.input.route, self.input.scan()) {
            (Route::Merged(starts), Some(scan)) => {
                let conditions = self.input.columns.by.map(|by| scan.lane_conditions(by, starts, lane));
                let files =
                    scan.side_by_side(lane, &conditions.unwrap_or_default(), self.spared(), &context)?;
                let files = files.into_iter().map(|batches| self.rows(batches, &labels));
                self.ask(lane, merge(files.collect(), self.order()), labels)?
            }
            (Route::AsStored, _) => {
                self.ask(lane, self.rows(self.stretches(&context)?.swap_remove(lane), &labels), labels)?
            }
            _ => stream::once(self.clone().gather(context)).try_flatten().boxed(),
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.asked.lane_schema(), answers)))
    }

    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let route = match self.input.route {
            Route::AsStored => "as_stored",
            Route::Merged(_) => "merged",
            Route::Gathered => "gathered",
        };
        let input = displayable(self.input.plan.as_ref()).one_line().to_string();
        let (question, lanes) = (self.asked.question.name(), self.input.lanes());
        write!(f, "question={question}, rows={route}, lanes={lanes}, input={}", input.trim_end())
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.input.lanes())
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(self.asked.lane_schema())
    }

    fn partition_statistics(&self, _: Option<usize>) -> Result<Arc<Statistics>> {
        Ok(Arc::new(Statistics::new_unknown(&self.asked.lane_schema())))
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
