//! The questions about the rows of each entity. Each reads its rows once, in order.

mod asked;
mod asker;
mod funnel;
mod matches;
mod paths;
mod runs;
mod shape;
mod state_at;
mod transitions;

#[cfg(feature = "python")]
pub(crate) use asked::cast_batch;
pub(crate) use asked::{Asked, Question};
pub(crate) use asker::Asker;
pub(crate) use shape::{Shape, label_texts};
