//! The files of a table: where they are, what they hold, and how one is added.

pub(crate) mod commit;
pub(crate) mod listing;
pub(crate) mod schema;
pub(crate) mod statistics;
pub(crate) mod store;
