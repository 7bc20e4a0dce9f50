//! Writes Parquet, Arrow and text that other programs read as they were meant.
//!
//! This module is public only because the `walkstore` binary is a crate of its own. It is no part of the
//! library's API, and changes without notice.

mod categories;
mod copy;
mod far_times;
mod one_dictionary;
mod parquet;
mod types;

pub(crate) use copy::CopyToParquet;
pub use far_times::spell_out_far_times;
pub use one_dictionary::OneDictionary;
pub use parquet::ParquetWriter;
pub(crate) use types::{JSON, UUID, leaves, map_leaves};
