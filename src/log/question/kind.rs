//! Questions without their types, so that one list and one adapter can hold them all.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, SchemaRef};

use super::Question;
use super::arguments::{Call, Parameter};
use super::columns::{AnswerColumn, DeclaredAs, Wanted};
use super::work::{AnswerRows, Counter, LaneWork, Work, cast_batch};
use crate::error::Result;
use crate::log::read::Reads;
use crate::log::tally::{Totals, TotalsRule};

/// A question that has no arguments yet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QuestionKind {
    pub(crate) name: &'static str,
    parameters: &'static [Parameter],
    pub(super) new: fn(&Call) -> Result<Box<dyn AnyQuestion>>,
}

impl QuestionKind {
    pub(in crate::log) const fn of<Q: Question>() -> Self {
        Self { name: Q::NAME, parameters: Q::PARAMETERS, new: |call| Ok(Box::new(Q::new(call)?)) }
    }

    /// Those that are its own, and not every question's.
    #[cfg(feature = "datafusion")]
    pub(crate) fn parameters(&self) -> &'static [Parameter] {
        self.parameters
    }

    /// Whether a parameter is its own or every question's.
    pub(in crate::log) fn takes(&self, name: &str) -> bool {
        self.parameters.iter().chain([&Parameter::GAP]).any(|parameter| parameter.name == name)
    }
}

/// [`Work`] that gives batches.
pub(super) enum AnyWork {
    Find(LaneWork),
    Count {
        counter: Box<dyn Counter>,
        rule: TotalsRule,
        batch: Box<dyn Fn(Totals) -> Result<RecordBatch> + Send>,
    },
}

pub(super) trait AnyQuestion: Send + Sync {
    fn declared_columns(&self) -> Vec<DeclaredAs>;

    fn reads(&self, wanted: Wanted) -> Reads;

    /// Its work, for an answer that has only these `outputs`.
    fn work(&self, outputs: &[AnswerColumn], schema: &SchemaRef, time: Option<&DataType>) -> AnyWork;
}

impl<Q: Question> AnyQuestion for Q {
    fn declared_columns(&self) -> Vec<DeclaredAs> {
        self.columns().iter().map(|column| column.role).collect()
    }

    fn reads(&self, wanted: Wanted) -> Reads {
        Question::reads(self, wanted)
    }

    fn work(&self, outputs: &[AnswerColumn], schema: &SchemaRef, time: Option<&DataType>) -> AnyWork {
        let work = Question::work(self, Wanted::by(outputs), time);
        let declared = self.columns();
        let outputs = outputs.to_vec();
        let schema = Arc::clone(schema);
        let batch = move |found: Q::Found| {
            let columns = outputs.iter().map(|output| (declared[output.declared].make)(&found, output.part));
            cast_batch(&columns.collect::<Result<Vec<_>>>()?, found.len(), &schema)
        };
        match work {
            Work::Find(mut finder) => AnyWork::Find(Box::new(move |events| {
                let found = match events {
                    Some(events) => finder.find(events)?,
                    None => finder.finish()?,
                };
                found.into_iter().filter(|found| found.len() > 0).map(&batch).collect()
            })),
            Work::Count { counter, rule, found } => {
                AnyWork::Count { counter, rule, batch: Box::new(move |totals| batch(found(totals))) }
            }
        }
    }
}
