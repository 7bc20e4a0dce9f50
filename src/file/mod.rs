//! The `.walk` file, which holds a whole table. `docs/format.md` specifies its bytes.

#[cfg_attr(not(feature = "cli"), allow(unreachable_pub, reason = "the binary needs it"))]
mod atomic;
mod batches;
mod cache;
mod column_writer;
mod fetch;
mod footer;
mod info;
pub(crate) mod limits;
mod open;
mod options;
mod page;
mod parquet_claims;
mod parquet_reader;
mod parquet_writer;
mod reader;
mod rows;
mod schema;
mod sorted;
mod stored_type;
mod tally;
mod threads;
mod thrift;
mod value_bytes;
mod verify;
mod walk_reader;
mod writer;
#[cfg(feature = "datafusion")]
mod zones;

#[cfg(feature = "cli")]
pub use atomic::AtomicFile;
#[cfg(all(feature = "datafusion", not(feature = "cli")))]
pub(crate) use atomic::AtomicFile;
pub use info::{ColumnInfo, WalkInfo};
pub use options::WriteOptions;
pub use reader::{Reader, Scan};
pub use writer::{FileWriter, StreamWriter};

#[cfg(feature = "cli")]
pub(crate) use parquet_claims::check_footer;
#[cfg(feature = "datafusion")]
pub(crate) use {atomic::create_directories, schema::column_near};
#[cfg(feature = "datafusion")]
pub(crate) use {
    batches::{Batches, Cursor, Storage},
    cache::{Cache, CacheKey},
    fetch::Fetch,
    open::{Handle, OpenFile},
    rows::RowSet,
    schema::column_index,
    zones::{Detail, Zones},
};
