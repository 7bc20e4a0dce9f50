//! The files of a table: where they are, what they hold, and how they change.

pub(crate) mod arrival;
pub(crate) mod blocking;
pub(crate) mod bounds;
mod by_hand;
pub(crate) mod change;
pub(crate) mod commits;
pub(crate) mod contents;
pub(crate) mod fetch;
pub(crate) mod listing;
pub(crate) mod location;
pub(crate) mod names;
pub(crate) mod outline;
pub(crate) mod overtaken;
pub(crate) mod partitions;
pub(crate) mod period;
pub(crate) mod pins;
mod replaced;
pub(crate) mod resolve;
pub(crate) mod snapshot;
pub(crate) mod statistics;
pub(crate) mod store;
pub(crate) mod table_file;
pub(crate) mod values;
