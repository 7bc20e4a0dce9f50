//! Writes logs, and asks questions of each entity's rows, without a query engine.
//!
//! A *log* has a row for each event: whose it is (the *entity*), when it happened, and a *state*. A [`LogWriter`] takes
//! rows in any order. A [`Log`] is one or more such files, and answers a [`Query`] with Arrow batches.
//!
//! ```
//! use arrow::array::{AsArray, record_batch};
//! use arrow::datatypes::Int64Type;
//! use walkstore::WriteOptions;
//! use walkstore::log::{Log, LogWriter, Query};
//! # use arrow::datatypes as arrow_schema;
//!
//! # let folder = tempfile::tempdir()?;
//! let path = folder.path().join("shop.walk");
//! let events = record_batch!(
//!     ("user", Int32, [2, 1, 2, 1]),
//!     ("minute", Int32, [95, 7, 0, 5]),
//!     ("event", Utf8, ["purchase", "purchase", "cart", "cart"])
//! )?;
//! let options = WriteOptions::new().with_entity("user").with_time("minute");
//! let mut writer = LogWriter::create(&path, events.schema(), &options)?;
//! writer.write(&events)?;
//! writer.finish()?;
//!
//! let funnel = Query::funnel("event", ["cart", "purchase"]).with_within(60);
//! let mut reached = Vec::<i64>::new();
//! for batch in Log::open([&path])?.ask(&funnel)? {
//!     reached.extend(batch?["reached"].as_primitive::<Int64Type>().values());
//! }
//! assert_eq!(reached, [2, 1]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! SQL's functions run on the same code, so `docs/logs.md` has the rules for both.

mod clock;
mod file_input;
mod files;
mod query;
mod question;
mod questions;
mod read;
mod sort;
mod tally;
mod workspace;
mod write;

pub use files::{Answer, Log};
pub use query::{Query, Step, TimeValue};
pub use write::LogWriter;

#[cfg(feature = "cluster")]
pub(crate) use clock::Amount;
#[cfg(feature = "python")]
pub(crate) use question::cast_batch;
#[cfg(feature = "datafusion")]
#[doc(hidden)]
pub use write::{Batches, read_ahead};
#[cfg(feature = "datafusion")]
pub(crate) use write::{SortedBatches, TableSorter};
#[cfg(feature = "datafusion")]
pub(crate) use {
    clock::unit_nanos,
    question::{Argument, Call, Parameter, ParameterType, PreparedCall, QuestionKind},
    questions::QUESTIONS,
    read::{
        CodedStream, InputColumns, InputTraits, LabelText, LabelWatch, Lane, LaneReader, MergeBudget, Role,
        RowTest, SortedFile, SourceColumns, SourceFields, StateKeyer, label_texts, trues,
    },
    sort::{compare_rows, first_where, iterate},
    workspace::{ResourcePool, Workspace},
    write::{BatchOutput, Sorting, SortingWriter},
};
