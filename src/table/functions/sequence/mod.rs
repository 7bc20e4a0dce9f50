//! The table functions that ask a [`Question`](crate::sequence::Question) of each entity's rows.
//!
//! `relation` and `call` read a call, which stands for an [`Answer`]. Its plan is [`Lanes`], which reads an
//! [`Input`] and asks the question, and for some questions a [`CombineExec`] above that.

mod answer;
mod call;
mod combine;
mod input;
mod lanes;
mod late;
mod notes;
mod relation;
mod source;
mod steps;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionState;

pub(crate) use answer::Answer;
#[cfg(feature = "cli")]
pub(crate) use call::Function;
#[cfg(feature = "cluster")]
pub(crate) use {
    combine::CombineExec,
    input::{Input, Route},
    lanes::Lanes,
    source::Columns,
};

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    for function in call::Function::ALL {
        state.register_udtf(function.name(), Arc::new(function));
    }
    state.register_relation_planner(Arc::new(relation::Calls))
}
