#![doc = include_str!("../docs/library.md")]

#[cfg(target_endian = "big")]
compile_error!("walkstore stores Arrow buffers as they are, so it needs a little-endian target");

mod array;
#[cfg(feature = "cluster")]
pub mod cluster;
mod code;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod engine;
mod error;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod export;
mod file;
mod graph;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod import;
pub mod log;
#[cfg(feature = "python")]
mod python;
mod schema;
mod succinct;
#[cfg(feature = "datafusion")]
pub mod table;

pub use array::{Dictionaries, Iter, Label, WalkArray, WalkArrayBuilder, WalkColumn, WalkType};
pub use code::{Code, Profile};
pub use error::{Error, ErrorKind, Result};
pub use file::{ColumnInfo, FileWriter, Reader, Scan, Storage, StreamWriter, WalkInfo, WriteOptions};
