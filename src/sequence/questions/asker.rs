//! Asks a question of one lane: a stream of whole entities.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array, new_empty_array};
use arrow::datatypes::SchemaRef;

use super::asked::{Asked, to_batch};
use super::shape::{Answer, Answerer, States, label_texts};
use crate::array::{Interner, value_type};
use crate::error::Result;
use crate::sequence::rows::Rows;
use crate::sequence::spool::as_one_row;

pub(crate) struct Asker {
    answerer: Box<dyn Answerer>,
    schema: SchemaRef,
    /// The lane's number, if it gives partial answers.
    partial_of: Option<usize>,
    names_labels: bool,
    states: States,
    last_entity: Option<ArrayRef>,
}

impl Asker {
    pub(crate) fn new(asked: &Asked, lane: usize) -> Result<Self> {
        use super::Question::{Funnel, Match};
        Ok(Self {
            answerer: asked.answerer()?,
            schema: asked.lane_schema(),
            partial_of: asked.question.combines().then_some(lane),
            names_labels: matches!(asked.question, Funnel { .. } | Match { .. }),
            states: States { values: new_empty_array(value_type(&asked.shape.state)), texts: Vec::new() },
            last_entity: None,
        })
    }

    /// Catches up with the labels that the keys of the next rows may stand for.
    pub(crate) fn learn(&mut self, labels: &Interner) -> Result<()> {
        let (known, all) = (self.states.values.len(), labels.list().len());
        if known < all {
            self.states.values = Arc::clone(labels.labels()?.values());
            if self.names_labels {
                self.states.texts.extend(label_texts(&self.states.values.slice(known, all - known))?);
            }
        }
        Ok(())
    }

    pub(crate) fn read(&mut self, rows: &Rows) -> Result<Option<RecordBatch>> {
        let goes_on =
            self.last_entity.replace(rows.last_entity()).map_or(Ok(false), |last| rows.starts_with(&last))?;
        self.answerer.read(rows, goes_on, &self.states)?.map(|answer| self.batch(answer)).transpose()
    }

    pub(crate) fn finish(&mut self) -> Result<Vec<RecordBatch>> {
        self.answerer.finish(&self.states)?.into_iter().map(|answer| self.batch(answer)).collect()
    }

    fn batch(&self, mut answer: Answer) -> Result<RecordBatch> {
        if let Some(lane) = self.partial_of {
            let lists = [Arc::clone(&self.states.values)].into_iter().chain(answer.columns).map(as_one_row);
            let number: ArrayRef = Arc::new(UInt64Array::from_value(lane as u64, 1));
            answer = Answer { rows: 1, columns: [number].into_iter().chain(lists).collect() };
        }
        to_batch(answer, &self.schema)
    }
}
