//! The files of a table: where they are, what they hold, and how one is added.

pub(crate) mod blocking;
pub(crate) mod commit;
pub(crate) mod fetch;
pub(crate) mod listing;
pub(crate) mod log;
pub(crate) mod names;
pub(crate) mod partitions;
pub(crate) mod replaced;
pub(crate) mod schema;
pub(crate) mod statistics;
pub(crate) mod store;
mod upload;
