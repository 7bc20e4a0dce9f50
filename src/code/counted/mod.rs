//! The counted code: Theorems 1 and 3 of "How to Store a Random Walk", and their corollaries.
//!
//! It treats every edge as equally likely, and stores a walk within a few bits of the logarithm of the number
//! of walks. A block is its rank among all walks between its milestones. Milestones and ranks go into DPT
//! dictionaries, so there are no offsets. `docs/codes.md` has a worked example.

mod chunk;
mod design;
mod ends;
mod layout;
mod leaves;
mod many_way;
mod model;
mod ranked;
mod ranker;
mod steered;
mod stretch;
mod survey;
#[cfg(test)]
mod tests;
mod two_way;
mod unranked;

pub(super) use design::DEFAULT_SPLIT_BYTES;
pub(super) use model::{CountedEncoder, CountedModel};
