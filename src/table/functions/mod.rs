//! The SQL functions.

mod arguments;
pub(crate) mod questions;
pub(crate) mod read_walk;
pub(crate) mod walks;
