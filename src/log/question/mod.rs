//! What a question is, and the machinery that all questions share.
//!
//! A [`Question`] declares its parameters, its columns and what it reads, and does its work on keys. A [`Call`] gives it
//! arguments and a source. A [`PreparedCall`] answers that for any lane, whoever planned it.

mod arguments;
mod columns;
mod findings;
mod kind;
mod prepared;
mod work;

pub(crate) use arguments::{Argument, Call, Parameter, ParameterType};
pub(super) use columns::{Column, ColumnType, Wanted};
pub(super) use findings::{Findings, integers, lists, pick};
pub(crate) use kind::QuestionKind;
pub(crate) use prepared::PreparedCall;
#[cfg(feature = "python")]
pub(crate) use work::cast_batch;
pub(super) use work::{AnswerRows, Counter, Finder, Work};

use arrow::datatypes::DataType;

use super::read::Reads;
use crate::error::Result;

/// Something that can be asked of each entity's rows. `docs/architecture.md` says how to add one.
///
/// Every question also takes `source`, `column`, `by`, `time`, `gap` and `keep`, and need do nothing about them.
pub(super) trait Question: Sized + Send + Sync + 'static {
    /// SQL calls it `walk_` and this.
    const NAME: &'static str;

    /// Those that come between `column` and `by`, the required ones first.
    const PARAMETERS: &'static [Parameter];

    /// What some rows of its answer are made from.
    type Found: AnswerRows;

    /// It fails if the arguments make no sense.
    fn new(call: &Call) -> Result<Self>;

    /// The columns of its answer, in order, and how each is made.
    fn columns(&self) -> Vec<Column<Self::Found>>;

    /// What it must read, given what the wanted columns are made of.
    fn reads(&self, wanted: Wanted) -> Reads;

    /// Starts its work on one lane. `time` is the type of the times, if it asked to read them.
    fn work(&self, wanted: Wanted, time: Option<&DataType>) -> Work<Self::Found>;
}
