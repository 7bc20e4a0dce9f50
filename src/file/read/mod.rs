//! From a file to batches.

pub(crate) mod batches;
mod coded;
pub(crate) mod fetch;
pub(crate) mod info;
pub(crate) mod open;
pub(crate) mod reader;
mod states;
mod verify;
mod zones;
