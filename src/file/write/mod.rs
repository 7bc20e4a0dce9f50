//! From batches to a file.

mod allowance;
#[cfg_attr(not(feature = "cli"), allow(unreachable_pub, reason = "the binary needs it"))]
pub(crate) mod atomic;
mod column;
mod family;
pub(crate) mod file_writer;
pub(super) mod hidden;
pub(crate) mod options;
mod relations;
mod sorted;
pub(crate) mod stream_writer;
mod threads;
