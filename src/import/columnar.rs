//! Inputs that carry their own schema: Arrow IPC and `.walk`.

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::{FileReader, StreamReader};

use super::logs::sorted_by;
use super::source::InputBytes;
use super::{Batches, Input};
use crate::engine::Engine;
use crate::error::{Error, Result, guard};
use crate::file::{ARRIVAL, LogKeys, column_near};
use crate::log::Workspace;
use crate::table::{WalkTable, has_extension};
use crate::{Reader, WriteOptions};

/// The batches of another crate's reader, which may panic on a damaged file.
pub(super) fn guarded(what: &'static str, mut reader: impl RecordBatchReader + Send + 'static) -> Batches {
    Box::new(std::iter::from_fn(move || guard(what, || Ok(reader.next().transpose()?)).transpose()))
}

/// The positions of the columns that `target` has too.
pub(super) fn wanted(schema: &Schema, target: &Schema) -> Vec<usize> {
    (0..schema.fields().len())
        .filter(|&column| column_near(target, column, schema.field(column).name()).is_some())
        .collect()
}

/// No schema that is within the limits on columns is longer.
const SCHEMA_BYTES: usize = 16 << 20;

pub(super) struct ArrowFile {
    source: InputBytes,
    schema: SchemaRef,
}

impl ArrowFile {
    pub(super) fn open(source: InputBytes) -> Result<Self> {
        if source.head(6)? != b"ARROW1" && is_big_endian(&source.head(SCHEMA_BYTES)?) {
            return Err(Error::invalid(
                "its numbers are big-endian; have pyarrow read it and write it again",
            ));
        }
        Ok(Self { schema: Self::reader(&source)?.schema(), source })
    }

    fn reader(source: &InputBytes) -> Result<Box<dyn RecordBatchReader + Send>> {
        let mut file = BufReader::new(source.file()?);
        let stream = source.stream()?;
        let is_file = file.fill_buf()?.starts_with(b"ARROW1");
        guard("the Arrow file", || {
            Ok(if is_file {
                Box::new(FileReader::try_new(file, None)?) as _
            } else {
                Box::new(StreamReader::try_new(stream, None)?) as _
            })
        })
    }
}

/// Whether the first message of an Arrow stream says so. Arrow's reader checks only that of a file.
fn is_big_endian(head: &[u8]) -> bool {
    // Old streams have no marker before a message's length.
    let message = head.strip_prefix(&[0xff; 4]).unwrap_or(head).get(4..).unwrap_or_default();
    let schema = arrow::ipc::root_as_message(message).ok().and_then(|message| message.header_as_schema());
    schema.is_some_and(|schema| !schema.endianness().equals_to_target_endianness())
}

impl Input for ArrowFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn rows(&self) -> Option<u64> {
        None
    }

    fn read(&self, _: &Schema) -> Result<Batches> {
        Ok(guarded("the Arrow file", Self::reader(&self.source)?))
    }
}

pub(super) struct WalkFile {
    reader: Reader,
    /// Keeps a temporary copy on disk.
    _source: InputBytes,
}

impl WalkFile {
    pub(super) fn open(source: InputBytes) -> Result<Self> {
        Ok(Self { reader: Reader::open(&source.path)?, _source: source })
    }
}

impl Input for WalkFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.reader.schema())
    }

    fn rows(&self) -> Option<u64> {
        Some(self.reader.rows() as u64)
    }

    fn log(&self) -> Option<LogKeys> {
        self.reader.handle.file.footer.log()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let schema = self.reader.schema();
        let mut scan = self.reader.scan();
        let columns = wanted(schema, target);
        if columns.len() < schema.fields().len() {
            scan = scan.with_columns(columns.iter().map(|&column| schema.field(column).name()))?;
        }
        Ok(Box::new(scan.map(|batch| Ok(batch?))))
    }
}

/// A directory or a glob of `.walk` files, or one in an object store.
pub(super) struct WalkFiles {
    engine: Engine,
    table: WalkTable,
    rows: u64,
    log: Option<LogKeys>,
    /// Whether its rows are to come in the order of its log, and not partition by partition.
    follows_log: bool,
}

impl WalkFiles {
    /// Opens the files and sums their sizes, unless the location is a single file for an [`InputBytes`].
    pub(super) fn open(engine: &Engine, location: &str, follows_log: bool) -> Result<Option<(Self, u64)>> {
        let path = std::path::Path::new(location);
        let is_table = match Engine::is_url(location) {
            true => location.ends_with('/') || has_extension(location),
            false => path.is_dir() || (location.contains('*') && has_extension(location) && !path.exists()),
        };
        if !is_table {
            return Ok(None);
        }
        let table = engine.stored_table(location)?;
        let contents = engine.block_on(table.contents(&engine.context().state()))?;
        let bytes = contents.files.iter().map(|own| own.file.object.size).sum();
        let log = contents.log().ok().flatten();
        Ok(Some((
            Self { engine: engine.clone(), table, rows: contents.rows() as u64, log, follows_log },
            bytes,
        )))
    }
}

impl Input for WalkFiles {
    fn schema(&self) -> SchemaRef {
        datafusion::catalog::TableProvider::schema(&self.table)
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn log(&self) -> Option<LogKeys> {
        self.log.clone()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let mut columns = wanted(&self.schema(), target);
        let marked =
            self.engine.block_on(self.table.clone().marked_if_interleaved(&self.engine.context().state()))?;
        let has_keys = |log: &LogKeys| self.follows_log && log.keys().all(|key| target.index_of(key).is_ok());
        let Some(log) = marked.and_then(|table| table.interleaved_log).filter(has_keys) else {
            return self.engine.read_in_order(&self.table, &columns, None);
        };
        columns.push(self.schema().fields().len());
        let table = self.table.clone().with_arrivals();
        let order = WriteOptions::new().with_sorted_by(log.keys().map(String::as_str).chain([ARRIVAL]));
        let schema = Arc::new(table.schema.project(&columns)?);
        let batches = self.engine.read_in_order(&table, &columns, None)?;
        Ok(sorted_by(batches, schema, order, Workspace::without_limit()))
    }
}
