//! Numbers and times, in small pages that share their chunk's bins.

mod group;
mod reader;
pub(crate) mod writer;
