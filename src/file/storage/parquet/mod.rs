//! A column as a Parquet file of its own.

pub(crate) mod claims;
mod pages;
mod reader;
mod stored_type;
mod thrift;
mod value_bytes;
pub(crate) mod writer;
mod zones;
