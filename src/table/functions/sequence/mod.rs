//! The table functions that ask a [`Question`](crate::sequence::Question) of each entity's rows.
//!
//! `relation` and `call` read a call, which stands for an [`Answer`]. Its plan is [`Lanes`], which reads an
//! [`Input`] and asks the question, and for some questions a [`CombineExec`] above that.

mod answer;
mod call;
mod combine;
mod defaults;
mod input;
mod lanes;
mod notes;
mod order;
mod relation;
mod source;
mod steps;

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionState;

#[cfg(feature = "cluster")]
pub(crate) use {
    answer::Answer,
    combine::CombineExec,
    input::{Input, Route},
    lanes::Lanes,
    source::{Columns, Source},
};
#[cfg(feature = "cli")]
pub(crate) use {call::Function, notes::Notes};

pub(crate) fn register(state: &mut SessionState) -> Result<()> {
    for function in call::Function::ALL {
        state.register_udtf(function.name(), Arc::new(function));
    }
    // The order of a subquery or a CTE matters to these functions, and DataFusion would drop it before they see it.
    state.config_mut().options_mut().sql_parser.enable_subquery_sort_elimination = false;
    state.register_relation_planner(Arc::new(relation::Calls))
}
