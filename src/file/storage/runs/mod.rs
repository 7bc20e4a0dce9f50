//! Runs of one value, or of equal steps: the length of each, and its first value.

mod reader;
pub(crate) mod writer;
