//! Writes an ordered dictionary as a Parquet column whose dictionary page has every category, in their order.
//!
//! That page is where readers find the order. The parquet crate would list values as rows first have them.

use std::io::Write;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field};
use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedPageWriter, SerializedRowGroupWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::one_dictionary::GrowingDictionary;
use crate::error::{Error, Result};
use crate::succinct::{PutFields, bit_width, compress};

const PAGE_ROWS: usize = 1 << 16;
const ZSTD_LEVEL: i32 = 3;

pub(super) struct Categories {
    column: ColumnDescPtr,
    dictionary: Option<GrowingDictionary>,
    /// The position of each row's category, for the rows of one row group.
    keys: Vec<Option<u32>>,
}

/// Whether a column is one that readers give back with an order of its categories.
pub(super) fn has_categories(field: &Field) -> bool {
    let is_bytes =
        |values: &DataType| values.is_string() || matches!(values, DataType::Binary | DataType::LargeBinary);
    field.dict_is_ordered() == Some(true)
        && matches!(field.data_type(), DataType::Dictionary(_, values) if is_bytes(values))
}

/// Values of `width` bits as one bit-packed run of Parquet's hybrid encoding.
fn packed(values: impl Iterator<Item = u32>, width: u32) -> Vec<u8> {
    let mut values = Vec::from_iter(values);
    values.resize(values.len().next_multiple_of(8), 0);
    let mut out = Vec::new();
    let mut bits = 0u64;
    let mut held = 0;
    out.put_varint((values.len() as u64 / 8) << 1 | 1);
    for value in values {
        bits |= u64::from(value) << held;
        held += width;
        while held >= 8 {
            out.push(bits as u8);
            bits >>= 8;
            held -= 8;
        }
    }
    out
}

impl Categories {
    pub(super) fn new(column: ColumnDescPtr) -> Self {
        Self { column, dictionary: None, keys: Vec::new() }
    }

    pub(super) fn write(&mut self, array: &ArrayRef) -> Result<()> {
        let dictionary = match &mut self.dictionary {
            Some(dictionary) => dictionary,
            none => none.insert(GrowingDictionary::new(array.as_any_dictionary().values())?),
        };
        let keys = dictionary.keys(array.as_any_dictionary())?;
        let nulls = array.logical_nulls();
        let is_valid = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        self.keys.extend(keys.into_iter().enumerate().map(|(row, key)| is_valid(row).then_some(key as u32)));
        Ok(())
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&self.keys[..])
    }

    /// The dictionary page, and the position in it of each value so far. NULL is no category.
    fn dictionary_page(&self) -> Result<(Vec<u8>, Vec<u32>)> {
        let values =
            self.dictionary.as_ref().ok_or_else(|| Error::invalid("a row group has no rows"))?.values();
        let values = cast(values, &DataType::Binary)?;
        let mut page = Vec::new();
        let mut positions = vec![0];
        for value in values.as_binary::<i32>() {
            value
                .iter()
                .for_each(|value| page.extend((value.len() as u32).to_le_bytes().iter().chain(*value)));
            positions.push(positions[positions.len() - 1] + u32::from(value.is_some()));
        }
        Ok((page, positions))
    }

    /// Adds the rows so far to a row group, as its next column.
    pub(super) fn append_to<W: Write + Send>(
        &mut self,
        group: &mut SerializedRowGroupWriter<'_, W>,
    ) -> Result<()> {
        let (dictionary, positions) = self.dictionary_page()?;
        let keys = std::mem::take(&mut self.keys);
        let num_values = positions[positions.len() - 1];
        let mut sink = TrackedWrite::new(Vec::new());
        let mut plain_bytes = 0;
        let mut pages = SerializedPageWriter::new(&mut sink);
        let mut write = |plain: Vec<u8>, page: &dyn Fn(Bytes) -> Page| {
            let written = pages
                .write_page(CompressedPage::new(page(compress(&plain, ZSTD_LEVEL)?.into()), plain.len()))?;
            plain_bytes += written.uncompressed_size as i64;
            Ok::<_, Error>(written.bytes_written as i64)
        };
        let data_offset = write(dictionary, &|buf| Page::DictionaryPage {
            buf,
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        })?;
        let width = bit_width(num_values.into()).max(1);
        for keys in keys.chunks(PAGE_ROWS) {
            let mut page = Vec::new();
            if self.column.max_def_level() > 0 {
                let levels = packed(keys.iter().map(|key| key.is_some().into()), 1);
                page.extend((levels.len() as u32).to_le_bytes().into_iter().chain(levels));
            }
            page.push(width as u8);
            page.extend(packed(keys.iter().flatten().map(|&key| positions[key as usize]), width));
            write(page, &|buf| Page::DataPage {
                buf,
                num_values: keys.len() as u32,
                encoding: Encoding::RLE_DICTIONARY,
                def_level_encoding: Encoding::RLE,
                rep_level_encoding: Encoding::RLE,
                statistics: None,
            })?;
        }
        let bytes = Bytes::from(sink.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(self.column.clone())
            .set_compression(Compression::ZSTD(Default::default()))
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(plain_bytes)
            .set_num_values(keys.len() as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(data_offset)
            .build()?;
        let bytes_written = bytes.len() as u64;
        let rows_written = keys.len() as u64;
        let closed = ColumnCloseResult {
            bytes_written,
            rows_written,
            metadata,
            bloom_filter: None,
            column_index: None,
            offset_index: None,
        };
        Ok(group.append_column(&bytes, closed)?)
    }
}
