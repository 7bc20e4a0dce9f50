//! The rows of each entity, in order, and the questions that can be asked of them. Nothing here knows DataFusion.
//!
//! Everything passes [`Rows`] along. `merge` joins sorted streams of them, `sort` sorts any others, on disk if
//! need be, and `gather` finds out whether that is needed. A [`Question`] then reads each entity's rows in order.

mod arrange;
mod clock;
mod gather;
mod keyer;
mod merge;
mod pattern;
mod questions;
mod rows;
mod sort;
mod spool;
mod table_sort;

pub(crate) use clock::{Amount, instant, span, unit_nanos};
pub(crate) use gather::{Lane, Stretch, lanes};
pub(crate) use keyer::Keyer;
pub(crate) use merge::{RowStream, first_where, merge};
#[cfg(feature = "python")]
pub(crate) use questions::cast_batch;
pub(crate) use questions::{Asked, Asker, Question, Shape, label_texts};
pub(crate) use rows::Rows;
pub(crate) use spool::Scratch;
pub(crate) use table_sort::TableSorter;
