//! The ways to store a column.

pub(crate) mod cache;
pub(crate) mod parquet;
pub(crate) mod walk;
