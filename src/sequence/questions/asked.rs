//! A question, and the columns of its answer.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt64Type};

use super::funnel::Funnel;
use super::matches::Matches;
use super::paths;
use super::paths::Paths;
use super::runs::Runs;
use super::shape::{Answer, Answerer, ENTITY, Shape, Wanted, list_of};
use super::state_at::StateAt;
use super::transitions::{self, Transitions};
use crate::array::{Interner, value_type};
use crate::error::Result;
use crate::sequence::clock::{Amount, duration_type, with_ticks};
use crate::sequence::pattern::Pattern;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Question {
    Transitions,
    Runs,
    /// Each step is the texts of the labels that meet it.
    Funnel {
        steps: Vec<Vec<Option<String>>>,
        within: Option<Amount>,
    },
    Match {
        pattern: String,
    },
    Paths,
    StateAt {
        at: Amount,
    },
}

impl Question {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Transitions => "transitions",
            Self::Runs => "runs",
            Self::Funnel { .. } => "funnel",
            Self::Match { .. } => "match",
            Self::Paths => "paths",
            Self::StateAt { .. } => "state_at",
        }
    }

    /// Whether its answer is made from the partial answers for all entities, and has no row for any one of them.
    pub(crate) fn combines(&self) -> bool {
        matches!(self, Self::Transitions | Self::Paths)
    }

    /// The texts of the labels that it names. It fails if its pattern is wrong.
    pub(crate) fn labels(&self) -> Result<Vec<String>> {
        let mut labels: Vec<String> = match self {
            Self::Funnel { steps, .. } => steps.iter().flatten().flatten().cloned().collect(),
            Self::Match { pattern } => Pattern::new(pattern)?.labels().cloned().collect(),
            _ => Vec::new(),
        };
        labels.sort();
        labels.dedup();
        Ok(labels)
    }

    /// The name, type and nullability of each column that it has for a table of this shape.
    fn columns(&self, shape: &Shape) -> Result<Vec<(&'static str, DataType, bool)>> {
        let (state, time) = (value_type(&shape.state), shape.time_type());
        let duration = time.map(duration_type).transpose()?;
        let given =
            |name, data_type: Option<&DataType>| data_type.map(|data_type| (name, data_type.clone(), true));
        let entity = given(ENTITY, shape.by.as_ref().map(|by| by.data_type()));
        let (label, count) = (|name| given(name, Some(state)), |name| Some((name, DataType::Int64, false)));
        let share = |name| Some((name, DataType::Float64, false));
        let columns = match self {
            Self::Transitions => vec![
                label("from_state"),
                label("to_state"),
                count("count"),
                share("probability"),
                given("min_duration", duration.as_ref()),
                given("mean_duration", duration.as_ref().map(transitions::mean_type)),
                given("max_duration", duration.as_ref()),
            ],
            Self::Runs => vec![
                label("state"),
                count("first_row"),
                count("rows"),
                entity,
                given("start", time),
                given("end", time),
                given("duration", duration.as_ref()),
            ],
            Self::Funnel { .. } => vec![entity, count("reached"), given("times", time.map(list_of).as_ref())],
            Self::Match { .. } => vec![
                entity,
                count("position"),
                count("rows"),
                given("start", time),
                given("end", time),
                given("states", Some(&list_of(state))),
            ],
            Self::Paths => vec![given("path", Some(&list_of(state))), count("entities"), share("share")],
            Self::StateAt { .. } => vec![entity, label("state"), given("since", time)],
        };
        Ok(columns.into_iter().flatten().collect())
    }

    /// The schema of its whole answer. The entity's column keeps its name, or is called `by` if that is taken.
    pub(crate) fn schema(&self, shape: &Shape) -> Result<SchemaRef> {
        // Which names are taken does not depend on whether there is a time.
        let timed = Shape { time: Some(Arc::new(Field::new("", DataType::Int64, true))), ..shape.clone() };
        let taken = self.columns(&timed)?;
        let field = |(name, data_type, is_nullable)| match shape.by.as_deref().filter(|_| name == ENTITY) {
            Some(by) if taken.iter().all(|column| column.0 != by.name()) => by.clone(),
            Some(by) => by.clone().with_name(name),
            None => Field::new(name, data_type, is_nullable),
        };
        Ok(Arc::new(Schema::new(Vec::from_iter(self.columns(shape)?.into_iter().map(field)))))
    }

    /// Where its answer has the entity, if it has.
    pub(crate) fn entity_column(&self, shape: &Shape) -> Option<usize> {
        self.columns(shape).ok()?.iter().position(|column| column.0 == ENTITY)
    }
}

/// A question about a table of some shape, of whose answer only some columns are wanted.
#[derive(Clone, Debug)]
pub(crate) struct Asked {
    pub(crate) question: Question,
    pub(crate) shape: Shape,
    #[cfg_attr(not(feature = "cluster"), expect(dead_code, reason = "only a message needs it"))]
    pub(crate) projection: Vec<usize>,
    pub(crate) schema: SchemaRef,
    wanted: Wanted,
}

impl Asked {
    pub(crate) fn new(question: Question, shape: Shape, projection: Vec<usize>) -> Result<Self> {
        let (columns, schema) = (question.columns(&shape)?, question.schema(&shape)?.project(&projection)?);
        let wanted = Wanted(projection.iter().map(|&column| columns[column].0).collect());
        Ok(Self { question, shape, projection, schema: Arc::new(schema), wanted })
    }

    /// Whether it needs the times themselves, and not only the order that they give.
    pub(crate) fn reads_times(&self) -> bool {
        matches!(self.question, Question::Funnel { within: Some(_), .. } | Question::StateAt { .. })
            || self.wanted.any(&[
                "start",
                "end",
                "duration",
                "times",
                "min_duration",
                "mean_duration",
                "max_duration",
            ])
    }

    /// The texts of some labels, if it needs times only of the entities that have one of them.
    pub(crate) fn labels_that_need_times(&self) -> Option<Vec<Option<String>>> {
        let Question::Funnel { steps, .. } = &self.question else { return None };
        // Meeting the first step takes no time.
        let step = usize::from(!self.wanted.any(&["times"]));
        Some(steps.get(step).cloned().unwrap_or_default())
    }

    /// Whether it needs the number that each row has in its table.
    pub(crate) fn reads_numbers(&self) -> bool {
        self.wanted.any(&["first_row"])
    }

    /// Whether the rows of its answer come in descending order of a column.
    pub(crate) fn descends_by(&self, column: usize) -> bool {
        matches!(self.wanted.0[column], "count" | "entities")
    }

    /// Whether it counts steps between neighbours, so that the rows of an entity can be shared out.
    pub(crate) fn only_looks_one_row_ahead(&self) -> bool {
        self.question == Question::Transitions
    }

    pub(super) fn answerer(&self) -> Result<Box<dyn Answerer>> {
        let (wanted, time) = (self.wanted.clone(), self.shape.time_type().filter(|_| self.reads_times()));
        Ok(match &self.question {
            Question::Transitions => with_ticks!(time, T => Box::new(Transitions::<T>::new(time))),
            Question::Runs => Box::new(Runs::new(wanted)),
            Question::Funnel { steps, within } => {
                with_ticks!(time, T => Box::new(Funnel::<T>::new(steps, *within, time, wanted)))
            }
            Question::Match { pattern } => Box::new(Matches::new(Pattern::new(pattern)?, wanted)),
            Question::Paths => Box::new(Paths::default()),
            Question::StateAt { at } => {
                with_ticks!(time, T => Box::new(StateAt::<T>::new(*at, time, wanted)))
            }
        })
    }

    /// The schema of what each lane gives: rows of the answer, or partial answers if the question combines.
    /// A partial answer is one row: the number of its lane, a list of its labels, and lists of the question's own.
    pub(crate) fn lane_schema(&self) -> SchemaRef {
        let own = match self.question {
            Question::Transitions => {
                transitions::partial_types(self.shape.time_type().filter(|_| self.reads_times()))
            }
            Question::Paths => paths::PARTIAL_TYPES.to_vec(),
            _ => return Arc::clone(&self.schema),
        };
        let lists = [value_type(&self.shape.state).clone()].into_iter().chain(own);
        let types =
            [DataType::UInt64].into_iter().chain(lists.map(|item| DataType::new_large_list(item, true)));
        let fields = types
            .enumerate()
            .map(|(position, data_type)| Field::new(format!("part_{position}"), data_type, false));
        Arc::new(Schema::new(Vec::from_iter(fields)))
    }

    /// The answer, from all partial ones. The commonest rows come first, and batches are made as they are asked for.
    pub(crate) fn combine(
        &self,
        partials: &[RecordBatch],
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<>> {
        let mut rows = Vec::from_iter(
            partials.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row))),
        );
        // Ties in the answer come in the order of their labels, which must not depend on which lane was quickest.
        rows.sort_by_key(|(batch, row)| batch.column(0).as_primitive::<UInt64Type>().value(*row));
        let (mut labels, mut parts) = (Interner::new(&self.shape.state)?, Vec::new());
        for (batch, row) in rows {
            let mut lists =
                Vec::from_iter(batch.columns()[1..].iter().map(|list| list.as_list::<i64>().value(row)));
            let mut keys = Vec::new();
            labels.extend(&lists.remove(0), &mut keys)?;
            parts.push((keys, lists));
        }
        let (labels, wanted, schema) =
            (Arc::clone(labels.labels()?.values()), self.wanted.clone(), Arc::clone(&self.schema));
        let answers: Box<dyn Iterator<Item = Result<Answer>> + Send> = match self.question {
            Question::Paths => Box::new(paths::combine(parts, labels, wanted)),
            _ => {
                let time = self.shape.time_type().filter(|_| self.reads_times());
                let answer =
                    with_ticks!(time, T => transitions::combine::<T>(parts, &labels, time, &wanted))?;
                Box::new(answer.map(Ok).into_iter())
            }
        };
        Ok(answers.map(move |answer| to_batch(answer?, &schema)))
    }
}

pub(super) fn to_batch(Answer { rows, columns }: Answer, schema: &SchemaRef) -> Result<RecordBatch> {
    // Rows carry their entities and times in forms of their own.
    cast_batch(&columns, rows, schema)
}

/// So many rows of some columns, each cast to its type in `schema`.
pub(crate) fn cast_batch(columns: &[ArrayRef], rows: usize, schema: &SchemaRef) -> Result<RecordBatch> {
    let typed = columns
        .iter()
        .zip(schema.fields())
        .map(|(column, field)| arrow::compute::cast(column, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), typed.collect::<Result<_, _>>()?, &options)?)
}
