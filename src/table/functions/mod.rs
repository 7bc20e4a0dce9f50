//! The SQL functions.

mod arguments;
pub(crate) mod read_walk;
pub(crate) mod sequence;
pub(crate) mod walks;
