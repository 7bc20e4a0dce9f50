//! A call that has been checked, and of whose answer some columns are wanted.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Schema, SchemaRef};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use super::arguments::{Call, Parameter};
use super::columns::{AnswerColumn, ColumnType, Wanted, answer_columns};
use super::kind::{AnyQuestion, AnyWork, QuestionKind};
use super::work::count_lane;
use crate::error::{Error, Result};
use crate::log::read::{Lane, ReadPlan, TimesOf};
use crate::log::tally::{Combiner, kept_converter};
use crate::log::workspace::{Reservation, Workspace};

type BatchStream<E = Error> = BoxStream<'static, Result<RecordBatch, E>>;

pub(crate) struct PreparedCall {
    pub(crate) kind: QuestionKind,
    pub(crate) call: Call,
    /// The positions of the wanted columns in the whole answer.
    pub(crate) projection: Vec<usize>,
    pub(crate) schema: SchemaRef,
    pub(crate) read_plan: Arc<ReadPlan>,
    question: Box<dyn AnyQuestion>,
    outputs: Vec<AnswerColumn>,
}

impl PreparedCall {
    /// With no `projection`, every column is wanted.
    pub(crate) fn new(kind: QuestionKind, call: Call, projection: Option<Vec<usize>>) -> Result<Self> {
        if let Some(name) = call.arguments.keys().find(|name| !kind.takes(name)) {
            return Err(Error::invalid(format_args!("{} takes no argument {name:?}", kind.name)));
        }
        let question = (kind.new)(&call)?;
        let gap = call.optional_amount(Parameter::GAP)?;
        let columns = answer_columns(&question.declared_columns(), &call.fields, gap.is_some())?;
        let projection = projection.unwrap_or_else(|| (0..columns.len()).collect());
        let whole_schema =
            Schema::new(Vec::from_iter(columns.iter().map(|column| Arc::clone(&column.field))));
        let schema = Arc::new(whole_schema.project(&projection)?);
        let outputs = Vec::from_iter(projection.iter().map(|&column| columns[column].clone()));

        let mut kept = Vec::from_iter(0..call.fields.keep.len());
        if matches!(question.work(&outputs, &schema, None), AnyWork::Count { .. }) {
            // Kept columns split the counts, whether or not they are wanted.
            kept_converter(call.fields.keep.iter().map(|field| field.data_type()))?;
        } else {
            kept.retain(|&column| outputs.iter().any(|output| output.kept() == Some(column)));
        }
        let reads = question.reads(Wanted::by(&outputs));
        let reads_numbers = outputs.iter().any(|output| output.holds(ColumnType::RowNumber));
        let read_plan = Arc::new(ReadPlan::new(reads, call.fields.clone(), gap, reads_numbers, kept));
        Ok(Self { kind, call, projection, schema, read_plan, question, outputs })
    }

    fn work(&self) -> AnyWork {
        let time = self.call.fields.time_type().filter(|_| self.read_plan.reads.times != TimesOf::NoEntity);
        self.question.work(&self.outputs, &self.schema, time)
    }

    /// What a lane gives: rows of the answer, or partial answers. Lanes are numbered in the order of their rows.
    pub(crate) fn answer(&self, number: usize, lane: Lane) -> BatchStream {
        let mut work = match self.work() {
            AnyWork::Find(work) => work,
            AnyWork::Count { counter, .. } => count_lane(counter, number, Reservation::new(&lane.workspace)),
        };
        let events = lane.events.map_ok(Some).chain(stream::iter([Ok(None)]));
        let batches = events.map(move |events| Ok::<_, Error>(stream::iter(work(events?)?).map(Ok)));
        batches.try_flatten().boxed()
    }

    /// The answer, from what all lanes gave in any order. Their errors stay as they are, as a cluster retries by them.
    pub(crate) fn combine<E: From<Error> + Send + 'static>(
        &self,
        mut lanes: BatchStream<E>,
        workspace: Arc<Workspace>,
    ) -> BatchStream<E> {
        let AnyWork::Count { rule, batch, .. } = self.work() else { return lanes };
        let mut combiner = Combiner::new(rule, self.call.fields.clone(), workspace);
        let answer = async move {
            while let Some(partials) = lanes.try_next().await? {
                combiner.push(&partials)?;
            }
            Ok::<_, E>(stream::iter(combiner.finish()?.map(move |totals| Ok(batch(totals?)?))))
        };
        stream::once(answer).try_flatten().boxed()
    }
}

#[cfg(feature = "datafusion")]
impl PreparedCall {
    /// Whether lanes give partial answers, which [`Self::combine`] adds up.
    pub(crate) fn combines(&self) -> bool {
        matches!(self.work(), AnyWork::Count { .. })
    }

    /// The schema of what [`Self::answer`] gives.
    pub(crate) fn lane_schema(&self) -> SchemaRef {
        let partial = || crate::log::tally::partial_schema(self.call.fields.state.data_type());
        if self.combines() { partial() } else { Arc::clone(&self.schema) }
    }

    /// Whether the rows of its answer come in descending order of a column.
    pub(crate) fn descends_by(&self, column: usize) -> bool {
        self.outputs[column].holds(ColumnType::Frequency)
    }

    /// Which key of the entity a column of its answer is, if it is one.
    pub(crate) fn key_in_column(&self, column: usize) -> Option<usize> {
        let output = &self.outputs[column];
        let is_key =
            output.role == super::columns::DeclaredAs::Entity && output.part < self.call.fields.by.len();
        is_key.then_some(output.part)
    }

    /// Whether its answer says where rows are in the source, even if that column is not wanted.
    pub(crate) fn numbers_rows(&self) -> bool {
        use super::columns::DeclaredAs::Own;
        self.question.declared_columns().iter().any(|role| matches!(role, Own(_, ColumnType::RowNumber)))
    }
}

impl fmt::Debug for PreparedCall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PreparedCall")
            .field("question", &self.kind.name)
            .field("call", &self.call)
            .field("projection", &self.projection)
            .finish_non_exhaustive()
    }
}
