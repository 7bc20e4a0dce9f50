//! Writes one column as a Parquet file of its own, cut into pages.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use parquet::arrow::arrow_writer::{ArrowWriter, ArrowWriterOptions};
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::file::properties::WriterProperties;

use super::stored_type::{store, stored_field};
use super::value_bytes::value_bytes;
use crate::error::{Error, Result};
use crate::file::layout::page::{Outbox, Ticket};
use crate::file::layout::parts::ParquetPart;
use crate::file::storage::part_writer::{DeclinedRows, PartDraft, PartWriter, WriteContext};
use crate::succinct::squeeze;

pub(crate) const GROUP_ROWS: usize = 1 << 20;
/// A lookup reads and checks whole pages, so the Parquet bytes are cut this small.
const PAGE_BYTES: usize = 64 << 10;
/// The rows on which encodings are tried.
const TRIAL_ROWS: usize = 1 << 17;
/// A row group also ends at this many bytes of values, so that any batch of it fits 32-bit offsets.
const GROUP_BYTES: usize = 256 << 20;
/// A page cannot split a row, and the parquet crate cuts the size of a page to 32 bits without a word.
const MAX_VALUE_BYTES: usize = 1 << 30;
const ZSTD_LEVEL: i32 = 3;

pub(crate) struct ParquetPartWriter {
    schema: SchemaRef,
    first_row: usize,
    /// A row group is written out once it takes this much memory.
    memory_budget: usize,
    /// The first rows, which wait until there are enough to choose an encoding on.
    trial: Vec<ArrayRef>,
    writer: Option<ArrowWriter<Vec<u8>>>,
    /// The bytes of the values in the unfinished row group.
    group_bytes: usize,
    data: Vec<Ticket>,
}

impl ParquetPartWriter {
    pub(crate) fn new(field: &Field, first_row: usize, memory_budget: usize) -> Self {
        Self {
            schema: schema_of(field),
            first_row,
            memory_budget,
            trial: Vec::new(),
            writer: None,
            group_bytes: 0,
            data: Vec::new(),
        }
    }

    fn add(&mut self, array: &ArrayRef, outbox: &mut Outbox) -> Result<()> {
        let array = store(array)?;
        let bytes = value_bytes(&array);
        let half = array.len() / 2;
        if bytes > GROUP_BYTES && half > 0 {
            return [array.slice(0, half), array.slice(half, array.len() - half)]
                .iter()
                .try_for_each(|half| self.add(half, outbox));
        }
        if bytes > MAX_VALUE_BYTES {
            return Err(Error::limit(format_args!(
                "one row of a column takes at most {} GiB",
                MAX_VALUE_BYTES >> 30
            )));
        }
        let Some(writer) = &mut self.writer else {
            self.trial.push(array);
            let rows: usize = self.trial.iter().map(|array| array.len()).sum();
            // Tiny arrays are counted as larger, which bounds how often these sums are taken.
            let bytes = self
                .trial
                .iter()
                .map(|array| array.to_data().get_slice_memory_size().unwrap_or(0).max(8 << 10));
            return if rows >= TRIAL_ROWS || bytes.sum::<usize>() >= self.memory_budget {
                self.start(outbox)
            } else {
                Ok(())
            };
        };
        self.group_bytes += bytes;
        let groups = writer.flushed_row_groups().len();
        writer.write(&RecordBatch::try_new(Arc::clone(&self.schema), vec![array])?)?;
        if writer.memory_size() >= self.memory_budget || self.group_bytes >= GROUP_BYTES {
            writer.flush()?;
        }
        if writer.flushed_row_groups().len() > groups {
            self.group_bytes = 0;
        }
        self.drain(outbox)
    }

    fn start(&mut self, outbox: &mut Outbox) -> Result<()> {
        let trial = std::mem::take(&mut self.trial);
        self.writer = Some(new_writer(&self.schema, best_encoding(&self.schema, &trial)?.0)?);
        trial.iter().try_for_each(|array| self.add(array, outbox))
    }

    /// Moves what the Parquet writer has written so far into pages.
    fn drain(&mut self, outbox: &mut Outbox) -> Result<()> {
        if let Some(writer) = self.writer.as_mut().filter(|writer| !writer.flushed_row_groups().is_empty()) {
            writer.sync()?;
            let bytes = std::mem::take(writer.inner_mut());
            self.data.extend(bytes.chunks(PAGE_BYTES).map(|page| outbox.add(page.to_vec())));
        }
        Ok(())
    }
}

impl PartWriter for ParquetPartWriter {
    fn write(&mut self, array: &ArrayRef, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        self.add(array, to.outbox).map(|()| None)
    }

    fn finish_rows(
        &mut self,
        WriteContext { outbox, .. }: &mut WriteContext,
    ) -> Result<Option<DeclinedRows>> {
        if self.writer.is_none() {
            self.start(outbox)?;
        }
        self.writer.iter_mut().try_for_each(ArrowWriter::flush)?;
        self.drain(outbox).map(|()| None)
    }

    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft> {
        let Self { writer, first_row, data, .. } = *self;
        let writer = writer.expect("the rows are finished first");
        let lens = writer.flushed_row_groups().iter().map(|group| group.num_rows() as usize);
        let groups =
            lens.scan(first_row, |end, len| Some(std::mem::replace(end, *end + len)..*end)).collect();
        let index = outbox.add(squeeze(&writer.into_inner()?)?);
        Ok(Box::new(move |outbox, column| {
            let data = ParquetPart::place(data.into_iter().map(|ticket| outbox.page(ticket)));
            column.parquet = Some(ParquetPart { groups, data, index: outbox.page(index) });
        }))
    }
}

/// The schema of the Parquet file for a column.
pub(crate) fn schema_of(field: &Field) -> SchemaRef {
    Arc::new(Schema::new(vec![stored_field(field).with_name("values").with_metadata(Default::default())]))
}

/// The bytes that these values of a column would take in Parquet.
pub(crate) fn parquet_bytes(field: &Field, arrays: &[ArrayRef]) -> Result<usize> {
    let schema = schema_of(field);
    let arrays = arrays.iter().map(store).collect::<Result<Vec<_>>>()?;
    match best_encoding(&schema, &arrays)? {
        (_, Some(bytes)) => Ok(bytes),
        (encoding, None) => encoded_bytes(&schema, &arrays, encoding),
    }
}

/// The encoding that suits these values, where `None` is Parquet's dictionary, and their size if trying
/// encodings found it.
fn best_encoding(schema: &SchemaRef, arrays: &[ArrayRef]) -> Result<(Option<Encoding>, Option<usize>)> {
    use DataType::*;
    let others: &[Encoding] = match schema.field(0).data_type() {
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
            &[Encoding::DELTA_BYTE_ARRAY, Encoding::PLAIN]
        }
        Float32 | Float64 => &[Encoding::BYTE_STREAM_SPLIT, Encoding::PLAIN],
        Interval(_) => &[],
        other if other.is_integer() || other.is_temporal() => {
            &[Encoding::DELTA_BINARY_PACKED, Encoding::PLAIN]
        }
        _ => &[],
    };
    if others.is_empty() {
        return Ok((None, None));
    }
    let mut best = (None, encoded_bytes(schema, arrays, None)?);
    // A dictionary reads faster, and its cost is spread over more rows than the trial has.
    let mut to_beat = best.1 - best.1 / 16;
    for &encoding in others {
        let bytes = encoded_bytes(schema, arrays, Some(encoding))?;
        if bytes < to_beat {
            best = (Some(encoding), bytes);
            to_beat = bytes;
        }
    }
    Ok((best.0, Some(best.1)))
}

fn encoded_bytes(schema: &SchemaRef, arrays: &[ArrayRef], encoding: Option<Encoding>) -> Result<usize> {
    let mut writer = new_writer(schema, encoding)?;
    for array in arrays {
        writer.write(&RecordBatch::try_new(Arc::clone(schema), vec![Arc::clone(array)])?)?;
    }
    Ok(writer.into_inner()?.len())
}

fn new_writer(schema: &SchemaRef, encoding: Option<Encoding>) -> Result<ArrowWriter<Vec<u8>>> {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(ZSTD_LEVEL)?))
        .set_max_row_group_row_count(Some(GROUP_ROWS));
    if let Some(encoding) = encoding {
        properties = properties.set_dictionary_enabled(false).set_encoding(encoding);
    }
    let options =
        ArrowWriterOptions::new().with_properties(properties.build()).with_skip_arrow_metadata(true);
    Ok(ArrowWriter::try_new_with_options(Vec::new(), Arc::clone(schema), options)?)
}
