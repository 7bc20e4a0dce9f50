//! Plain values, as the storages that are neither walks nor Parquet keep them.

pub(crate) mod bounds;
pub(crate) mod list;
pub(crate) mod nulls;
pub(crate) mod stream;
pub(crate) mod words;
