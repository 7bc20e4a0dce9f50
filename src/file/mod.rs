//! The `.walk` file, which holds a whole table. `docs/format.md` specifies its bytes.
//!
//! `layout` says what the bytes mean, and `storage` has each way to store a column. `write` and `read` use both.

mod layout;
mod read;
mod storage;
mod write;

#[cfg(feature = "datafusion")]
pub(crate) use layout::limits;
pub(crate) use layout::log::{LogKeys, check_time};
pub(crate) use layout::schema::{column_index, column_near};
pub(crate) use read::fetch::read_ranges;
pub use read::info::{ColumnInfo, Storage, WalkInfo};
pub use read::reader::{Reader, Scan};
#[cfg(feature = "cli")]
pub(crate) use storage::parquet::claims::check_footer;
#[cfg(feature = "cli")]
pub use write::atomic::AtomicFile;
#[cfg(not(feature = "cli"))]
pub(crate) use write::atomic::AtomicFile;
pub use write::file_writer::FileWriter;
pub use write::options::WriteOptions;
pub use write::stream_writer::StreamWriter;
pub(crate) use write::stream_writer::check_matches;
#[cfg(feature = "datafusion")]
pub(crate) use {
    layout::log::{ARRIVAL, has_plain_equality},
    layout::rows::RowSet,
    layout::schema::{read_schema, write_schema},
    read::batches::{Cursor, WindowBatches},
    read::fetch::Fetch,
    read::open::{FileHandle, OpenFile},
    storage::cache::{Cache, CacheKey},
    storage::part_reader::coded_rows,
    storage::zones::{ZoneDetail, Zones},
    write::atomic::{create_directories, sync_directory_of},
    write::hidden::{HIDDEN_PREFIX, HiddenFolder, remove_abandoned_in, remove_if_abandoned},
};
