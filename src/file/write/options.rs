//! How a table is written.

use arrow::array::ArrayRef;

use crate::code::{Code, Profile};
use crate::error::{Error, Result};
use crate::file::layout::log::LogKeys;

/// Options for [`FileWriter`](crate::FileWriter) and [`StreamWriter`](crate::StreamWriter).
///
/// ```
/// use walkstore::{Code, WriteOptions};
///
/// let options = WriteOptions::new().with_columns(["status"]).with_code(Code::Phrase);
/// ```
#[derive(Clone, Debug, Default)]
pub struct WriteOptions {
    pub(crate) columns: Vec<String>,
    pub(crate) code: Code,
    pub(crate) profile: Profile,
    pub(crate) graphs: Vec<(String, [ArrayRef; 2])>,
    pub(crate) sorted_by: Vec<String>,
    /// Whether rows out of that order only shorten the order that is recorded, and are no error.
    pub(crate) order_is_a_guess: bool,
    pub(crate) entity: Option<String>,
    pub(crate) time: Option<String>,
    pub(crate) overwrite: bool,
    pub(crate) threads: usize,
    /// Whether every dictionary column is a categorical, and not only those that are marked as ordered.
    pub(crate) keeps_categories: bool,
}

impl WriteOptions {
    /// The defaults: the writer finds the state columns and picks their codes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Forces walk pages for these columns, even where another storage would be smaller. If one cannot be a state
    /// column, writing fails. The writer still decides for the other columns.
    #[must_use]
    pub fn with_columns(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.columns = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Sets the code of every state column.
    #[must_use]
    pub fn with_code(mut self, code: Code) -> Self {
        self.code = code;
        self
    }

    /// Sets what the state columns favour: speed, size or neither.
    #[must_use]
    pub fn with_profile(mut self, profile: Profile) -> Self {
        self.profile = profile;
        self
    }

    /// Forces walk pages for a column, and gives the steps that it may take: from each value of `from` to the
    /// value of `to` in the same row. Any other step is an error that names its row and both states.
    #[must_use]
    pub fn with_graph(mut self, column: impl Into<String>, from: ArrayRef, to: ArrayRef) -> Self {
        self.graphs.push((column.into(), [from, to]));
        self
    }

    /// Records that the rows arrive in ascending order of these columns, with nulls last, so that queries
    /// can skip sorting. The writer does not sort, and fails on a row that is out of order.
    #[must_use]
    pub fn with_sorted_by(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.sorted_by = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Declares the table a log, in which this column says whose row each is: an integer, a string or binary.
    /// The rows must arrive in ascending order of it, with nulls last. The writer does not sort, and fails on a
    /// row that is out of order.
    ///
    /// ```
    /// let options = walkstore::WriteOptions::new().with_entity("order_id").with_time("ts");
    /// ```
    #[must_use]
    pub fn with_entity(mut self, column: impl Into<String>) -> Self {
        self.entity = Some(column.into());
        self
    }

    /// Names the time of a log: a timestamp, a date or a number. Each entity's rows must arrive in ascending order
    /// of it, with nulls last. It needs [`Self::with_entity`].
    #[must_use]
    pub fn with_time(mut self, column: impl Into<String>) -> Self {
        self.time = Some(column.into());
        self
    }

    /// Sets the most threads that encode at once, where 0, the default, is one for each core. The bytes
    /// written are the same for any number.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = threads;
        self
    }

    /// Lets [`FileWriter`](crate::FileWriter) replace an existing file, once the new one is complete.
    #[must_use]
    pub fn with_overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// The log that they declare.
    pub(crate) fn log(&self) -> Result<Option<LogKeys>> {
        match (self.entity.clone(), self.time.clone()) {
            (None, Some(time)) => Err(Error::invalid(format_args!("the time {time:?} needs an entity too"))),
            (entity, time) => Ok(entity.map(|entity| LogKeys { entity, time })),
        }
    }

    /// The columns that the rows ascend by: those of the log, and any that `sorted_by` adds to them.
    pub(crate) fn order(&self) -> Result<Vec<String>> {
        let Some(log) = self.log()? else { return Ok(self.sorted_by.clone()) };
        let keys = Vec::from_iter(log.keys().cloned());
        match self.sorted_by.starts_with(&keys) {
            _ if self.order_is_a_guess || keys.starts_with(&self.sorted_by) => Ok(keys),
            true => Ok(self.sorted_by.clone()),
            false => Err(Error::invalid(format_args!(
                "a log with {log} is in their order, so it cannot be sorted by {}",
                self.sorted_by.join(", ")
            ))),
        }
    }
}
