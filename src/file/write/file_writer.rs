//! Writes a table to a path.

use std::path::{Path, PathBuf};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::atomic::AtomicFile;
use super::options::WriteOptions;
use super::stream_writer::StreamWriter;
use crate::error::{Place, Result};

/// Writes a `.walk` file, which appears under its name only once it is complete and synced.
///
/// ```
/// use arrow::array::record_batch;
/// use walkstore::{FileWriter, Reader, WriteOptions};
/// # use arrow::datatypes as arrow_schema;
///
/// # let folder = tempfile::tempdir()?;
/// let path = folder.path().join("orders.walk");
/// let batch = record_batch!(("status", Utf8, ["new", "paid", "sent"]))?;
/// let mut writer = FileWriter::create(&path, batch.schema(), &WriteOptions::new())?;
/// writer.write(&batch)?;
/// writer.finish()?;
///
/// assert_eq!(Reader::open(&path)?.rows(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct FileWriter {
    writer: StreamWriter<AtomicFile>,
    path: PathBuf,
}

impl FileWriter {
    /// Starts a table of this schema. It fails if `path` exists, unless the options allow overwriting.
    pub fn create(path: impl AsRef<Path>, schema: SchemaRef, options: &WriteOptions) -> Result<Self> {
        let path = path.as_ref().to_owned();
        let writer = StreamWriter::new(AtomicFile::create(&path, options.overwrite)?, schema, options);
        Ok(Self { writer: writer.at(|| path.display())?, path })
    }

    /// Adds rows, as [`StreamWriter::write`] does.
    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        self.writer.write(batch).at(|| self.path.display())
    }

    /// Completes the file and gives it its name. Dropping the writer instead leaves nothing behind.
    pub fn finish(self) -> Result<()> {
        self.writer.finish().at(|| self.path.display())?.commit()
    }
}
