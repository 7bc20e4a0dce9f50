//! Inputs that carry their own schema: Parquet, Arrow IPC and `.walk`.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::sync::Arc;

use arrow::array::RecordBatchReader;
use arrow::datatypes::{Schema, SchemaRef};
use arrow::ipc::reader::{FileReader, StreamReader};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::FooterTail;
use parquet::file::reader::ChunkReader;

use super::source::Source;
use super::{BATCH_ROWS, Batches, Input, int96};
use crate::Reader;
use crate::engine::Engine;
use crate::error::{ErrorKind, Result, guard};
use crate::file::{Log, check_footer, column_near};
use crate::table::{WalkTable, has_extension};

/// The batches of another crate's reader, which may panic on a damaged file.
fn guarded(what: &'static str, mut reader: impl RecordBatchReader + Send + 'static) -> Batches {
    Box::new(std::iter::from_fn(move || guard(what, || Ok(reader.next().transpose()?)).transpose()))
}

/// The positions of the columns that `target` has too.
fn wanted(schema: &Schema, target: &Schema) -> Vec<usize> {
    (0..schema.fields().len())
        .filter(|&column| column_near(target, column, schema.field(column).name()).is_some())
        .collect()
}

pub(super) struct ParquetFile {
    source: Source,
    metadata: ArrowReaderMetadata,
}

impl ParquetFile {
    pub(super) fn open(source: Source) -> Result<Self> {
        let file = source.file()?;
        // Deep nesting would overflow the parquet crate's stack. Any other fault is for that crate to judge.
        if let Some(Err(error)) = footer_of(&file, source.bytes).as_ref().map(check_footer)
            && error.kind() == ErrorKind::Limit
        {
            return Err(error);
        }
        let metadata =
            guard("the Parquet file", || Ok(ArrowReaderMetadata::load(&file, ArrowReaderOptions::new())?))?;
        Ok(Self { metadata: guard("the Parquet file", || int96::with_units(&file, metadata))?, source })
    }
}

fn footer_of(file: &File, bytes: u64) -> Option<Bytes> {
    let end = bytes.checked_sub(FOOTER_SIZE as u64)?;
    let len = FooterTail::try_from(&file.get_bytes(end, FOOTER_SIZE).ok()?[..]).ok()?.metadata_length();
    file.get_bytes(end.checked_sub(len as u64)?, len).ok()
}

impl Input for ParquetFile {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.metadata.schema())
    }

    fn rows(&self) -> Option<u64> {
        u64::try_from(self.metadata.metadata().file_metadata().num_rows()).ok()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let (file, metadata) = (self.source.file()?, self.metadata.clone());
        let mask = ProjectionMask::roots(metadata.parquet_schema(), wanted(metadata.schema(), target));
        // A batch that spanned row groups would merge their dictionaries, which narrow keys may not allow.
        Ok(Box::new((0..metadata.metadata().num_row_groups()).flat_map(move |group| {
            let reader = guard("the Parquet file", || {
                let builder =
                    ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
                Ok(builder
                    .with_row_groups(vec![group])
                    .with_projection(mask.clone())
                    .with_batch_size(BATCH_ROWS)
                    .build()?)
            });
            reader.map_or_else(
                |error| Box::new(std::iter::once(Err(error))) as Batches,
                |reader| guarded("the Parquet file", reader),
            )
        })))
    }
}

pub(super) struct ArrowFile {
    source: Source,
    schema: SchemaRef,
}

impl ArrowFile {
    pub(super) fn open(source: Source) -> Result<Self> {
        Ok(Self { schema: Self::reader(&source)?.schema(), source })
    }

    fn reader(source: &Source) -> Result<Box<dyn RecordBatchReader + Send>> {
        let (mut file, stream) = (BufReader::new(source.file()?), source.stream()?);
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
    _source: Source,
}

impl WalkFile {
    pub(super) fn open(source: Source) -> Result<Self> {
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

    fn log(&self) -> Option<Log> {
        self.reader.handle.file.footer.log()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        let (schema, mut scan) = (self.reader.schema(), self.reader.scan());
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
    log: Option<Log>,
}

impl WalkFiles {
    /// Opens the files and sums their sizes, unless the location is a single file for a [`Source`].
    pub(super) fn open(engine: &Engine, location: &str) -> Result<Option<(Self, u64)>> {
        let path = std::path::Path::new(location);
        let is_table = match Engine::is_url(location) {
            true => location.ends_with('/') || has_extension(location),
            false => path.is_dir() || (location.contains('*') && has_extension(location) && !path.exists()),
        };
        if !is_table {
            return Ok(None);
        }
        let readers = engine.readers(location)?;
        let (rows, bytes) =
            (readers.iter().map(|r| r.rows() as u64).sum(), readers.iter().map(Reader::bytes).sum());
        let table = engine.stored_table(location)?;
        let log = engine.block_on(table.log(&engine.context().state())).ok().flatten();
        Ok(Some((Self { engine: engine.clone(), table, rows, log }, bytes)))
    }
}

impl Input for WalkFiles {
    fn schema(&self) -> SchemaRef {
        datafusion::catalog::TableProvider::schema(&self.table)
    }

    fn rows(&self) -> Option<u64> {
        Some(self.rows)
    }

    fn log(&self) -> Option<Log> {
        self.log.clone()
    }

    fn read(&self, target: &Schema) -> Result<Batches> {
        self.engine.read_in_order(&self.table, &wanted(&self.schema(), target))
    }
}
