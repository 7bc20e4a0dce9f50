//! Writes a log to a path.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::sorting_writer::{BatchOutput, Sorting, SortingWriter};
use crate::error::{Error, Place, Result};
use crate::file::{AtomicFile, check_matches};
use crate::log::workspace::Workspace;
use crate::{FileWriter, WriteOptions};

/// Writes a `.walk` file from rows in any order. It sorts them by the entity and the time that its options declare, and
/// rows that tie keep their own order. Past about 200 MiB, they wait in a temporary file.
///
/// A time that is text becomes a timestamp. The [module](crate::log) has an example.
pub struct LogWriter {
    /// It is `None` once it has failed.
    writer: Option<SortingWriter<FileWriter>>,
    schema: SchemaRef,
    path: PathBuf,
}

impl BatchOutput for FileWriter {
    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write(batch)
    }
}

impl LogWriter {
    /// Starts a table of this schema. It fails if `path` exists, unless the options allow overwriting.
    ///
    /// It also sorts by [`WriteOptions::with_sorted_by`]. If the options declare no order, rows are stored as they come.
    pub fn create(path: impl AsRef<Path>, schema: SchemaRef, options: &WriteOptions) -> Result<Self> {
        Self::new(path.as_ref(), schema, options, Sorting::AnyOrder)
    }

    pub(crate) fn new(
        path: &Path,
        schema: SchemaRef,
        options: &WriteOptions,
        sorting: Sorting,
    ) -> Result<Self> {
        // A path that cannot be written should not show only after a long sort.
        AtomicFile::create(path, options.overwrite)?;
        let open = {
            let path = path.to_owned();
            let options = options.clone();
            move |schema| FileWriter::create(path, schema, &options)
        };
        let name = path.display().to_string();
        let writer = SortingWriter::new(
            name,
            Arc::clone(&schema),
            options,
            sorting,
            &Workspace::without_limit(),
            open,
        )?;
        Ok(Self { writer: Some(writer), schema, path: path.to_owned() })
    }

    /// Adds rows. The batch must have the names and types of the schema, except that any column may be
    /// dictionary-encoded or not. After an error the file cannot be completed, and every later call fails.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let mut writer = self.take_writer()?;
        check_matches(&self.schema, batch).at(|| self.path.display())?;
        writer.write(batch)?;
        self.writer = Some(writer);
        Ok(())
    }

    /// Completes the file and gives it its name. Dropping the writer instead leaves nothing behind.
    pub fn finish(self) -> Result<()> {
        self.finish_with_progress(|_| Ok(()))
    }

    /// The same, and tells `progress` how many sorted rows it has just written. An error from that stops it.
    #[doc(hidden)]
    pub fn finish_with_progress<E: From<Error>>(
        mut self,
        progress: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<(), E> {
        Ok(self.take_writer()?.finish(progress)?.finish()?)
    }

    fn take_writer(&mut self) -> Result<SortingWriter<FileWriter>> {
        let failed = || Error::invalid("the writer has failed, so its file cannot be completed");
        self.writer.take().ok_or_else(failed).at(|| self.path.display())
    }
}

impl fmt::Debug for LogWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogWriter").field("path", &self.path).finish_non_exhaustive()
    }
}
