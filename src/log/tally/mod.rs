//! Counts sequences of states, for questions whose answer is about all entities together.
//!
//! Each lane counts into a [`Tally`], and gives that as partial answers when it ends or its memory runs short. A
//! [`Combiner`] adds those up, on disk if need be, and gives the [`Totals`] with the commonest first.

mod combiner;
mod groups;
mod interner;
mod partial;
mod spans;
mod spilled;
mod table;
mod totals;

pub(super) use combiner::{Combiner, TotalsRule};
pub(super) use groups::{Group, kept_converter, kept_values};
pub(super) use interner::BytesInterner;
pub(super) use partial::partial_answers;
#[cfg(feature = "datafusion")]
pub(super) use partial::partial_schema;
pub(super) use spans::SpanTotals;
pub(super) use table::Tally;
pub(super) use totals::Totals;
