//! The one adapter that makes a table function of every question about logs.
//!
//! `relation` reads a call from SQL, and `function` from a program. Either gives a [`QuestionTable`]. Its plan is
//! [`LaneSource`], which reads a [`LaneInput`] and asks the question, and for one that counts a [`CombineExec`] above that.

mod combine;
mod conditions;
mod constants;
mod function;
mod input;
mod lanes;
mod notes;
mod relation;
mod session_loan;
mod signature;
mod source;
mod source_plan;
mod steps;
mod table;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionState;

#[cfg(feature = "cli")]
pub(crate) use function::call_by_name;
pub(crate) use table::QuestionTable;
#[cfg(feature = "cluster")]
pub(crate) use {
    combine::CombineExec,
    input::{LaneInput, Route},
    lanes::LaneSource,
};

use crate::log::QUESTIONS;

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    for &question in QUESTIONS {
        let signature = signature::Signature(question);
        state.register_udtf(&signature.name(), Arc::new(function::QuestionFunction(signature)));
    }
    state.register_relation_planner(Arc::new(relation::CallPlanner))
}
