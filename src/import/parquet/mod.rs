//! Parquet files.

mod int96;
mod leaves;

use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::column::reader::get_typed_column_reader;
use parquet::data_type::DataType;
use parquet::file::FOOTER_SIZE;
use parquet::file::metadata::{FileMetaData, FooterTail, ParquetMetaData};
use parquet::file::reader::{ChunkReader, FileReader, SerializedFileReader};

use super::columnar::{guarded, wanted};
use super::source::InputBytes;
use super::{BATCH_ROWS, Batches, Input};
use crate::error::{ErrorKind, Result, guard};
use crate::file::check_footer;

pub(super) struct ParquetFile {
    source: InputBytes,
    metadata: ArrowReaderMetadata,
    /// Whether the parquet crate by itself would give other rows or types.
    pub(super) needs_care: bool,
}

impl ParquetFile {
    pub(super) fn open(source: InputBytes) -> Result<Self> {
        let file = source.file()?;
        // Deep nesting would overflow the parquet crate's stack. Any other fault is for that crate to judge.
        if let Some(Err(error)) = footer_of(&file, source.bytes).as_ref().map(check_footer)
            && error.kind() == ErrorKind::Limit
        {
            return Err(error);
        }
        let metadata =
            guard("the Parquet file", || Ok(ArrowReaderMetadata::load(&file, ArrowReaderOptions::new())?))?;
        let claimed = (Arc::clone(metadata.schema()), metadata.metadata().file_metadata().num_rows());
        let metadata = with_counted_rows(metadata)?;
        let metadata = guard("the Parquet file", || Ok(leaves::with_true_types(&file, metadata)))??;
        let needs_care =
            claimed != (Arc::clone(metadata.schema()), metadata.metadata().file_metadata().num_rows());
        Ok(Self { source, metadata, needs_care })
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
        let file = self.source.file()?;
        let metadata = self.metadata.clone();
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

/// The metadata with as many rows as its row groups have. Some writers leave the total at 0, and then none is read.
fn with_counted_rows(metadata: ArrowReaderMetadata) -> Result<ArrowReaderMetadata> {
    let own = metadata.metadata().file_metadata();
    let groups = metadata.metadata().row_groups();
    let rows = groups.iter().fold(0i64, |rows, group| rows.saturating_add(group.num_rows()));
    if rows == own.num_rows() {
        return Ok(metadata);
    }
    let writer = own.created_by().map(str::to_owned);
    let entries = own.key_value_metadata().cloned();
    let counted = FileMetaData::new(
        own.version(),
        rows,
        writer,
        entries,
        own.schema_descr_ptr(),
        own.column_orders().cloned(),
    );
    Ok(ArrowReaderMetadata::try_new(
        Arc::new(ParquetMetaData::new(counted, groups.to_vec())),
        ArrowReaderOptions::new(),
    )?)
}

/// Passes `visit` each value of a leaf as it is stored.
fn visit_values<T: DataType>(file: &File, leaf: usize, mut visit: impl FnMut(&T::T)) -> Result<()> {
    let file = SerializedFileReader::new(file.try_clone()?)?;
    for group in 0..file.num_row_groups() {
        let mut reader = get_typed_column_reader::<T>(file.get_row_group(group)?.get_column_reader(leaf)?);
        let mut levels = Vec::new();
        let mut repeats = Vec::new();
        let mut values = Vec::new();
        while reader.read_records(BATCH_ROWS, Some(&mut levels), Some(&mut repeats), &mut values)?.2 > 0 {
            values.drain(..).for_each(|value| visit(&value));
            levels.clear();
            repeats.clear();
        }
    }
    Ok(())
}
