//! A column as a Parquet file of its own.

pub(crate) mod claims;
pub(crate) mod reader;
pub(crate) mod stored_type;
mod thrift;
mod value_bytes;
pub(crate) mod writer;
#[cfg(feature = "datafusion")]
pub(crate) mod zones;
