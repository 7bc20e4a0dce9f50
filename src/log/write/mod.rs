//! The one writer that sorts, merges and rewrites a log, whatever asks for it and wherever its bytes go.

mod flatten;
mod log_writer;
mod read_ahead;
mod sorting_writer;
mod table_sorter;
mod text_times;

pub use log_writer::LogWriter;
#[cfg(feature = "datafusion")]
pub use read_ahead::read_ahead;
#[cfg(feature = "datafusion")]
pub(crate) use sorting_writer::{BatchOutput, Sorting, SortingWriter};
#[cfg(feature = "datafusion")]
pub(crate) use table_sorter::{SortedBatches, TableSorter};

/// Batches that are read as they are asked for.
#[cfg_attr(not(feature = "datafusion"), expect(unreachable_pub, reason = "the binary names it"))]
pub type Batches = Box<dyn Iterator<Item = crate::Result<arrow::array::RecordBatch>> + Send>;
