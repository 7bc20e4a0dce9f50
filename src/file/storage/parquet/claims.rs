//! Checks the sizes that Parquet bytes claim, where the parquet crate would allocate them on trust.

use std::ops::Range;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};

use super::thrift::{FILE_METADATA, OFFSET_INDEX, PAGE_HEADER, ThriftNumbers, ThriftStruct, walk};
use crate::error::{Error, Result, check};
use crate::file::layout::limits::{MAX_DEPTH, too_deep};
use crate::succinct::{Fields, decompress};

/// A page that claims more than this is decompressed once just to see that it has so many bytes.
const TRUSTED_PAGE_BYTES: usize = 16 << 20;

/// Checks the end of a Parquet file, which starts at byte `start` of it: its offset indexes and its footer.
pub(crate) fn check_index(bytes: &Bytes, start: u64) -> Result<()> {
    let outside = || Error::corrupt("a part of it is outside it");
    let end = bytes.len().checked_sub(8).ok_or_else(outside)?;
    let len = Fields::new(bytes.slice(end..)).u32()? as usize;
    let footer = bytes.slice(end.checked_sub(len).ok_or_else(outside)?..end);

    check_footer(&footer)?;
    let metadata = ParquetMetaDataReader::decode_metadata(&footer)?;
    let mut last = 0;
    for column in metadata.row_groups().iter().flat_map(|group| group.columns()) {
        let at = column.offset_index_offset().and_then(|at| u64::try_from(at).ok()?.checked_sub(start));
        let at = at.filter(|at| (last..end as u64).contains(at)).ok_or_else(outside)?;
        last =
            (bytes.len() - walk(bytes.slice(at as usize..), OFFSET_INDEX, &mut |_, _| Ok(()))?.len()) as u64;
    }
    Ok(())
}

/// Walks the footer of a Parquet file. A schema that is nested too deeply is a limit error.
pub(crate) fn check_footer(footer: &Bytes) -> Result<()> {
    // The schema is a tree in preorder, which the parquet crate builds by recursion. A list takes two levels.
    let mut unfinished: Vec<i64> = Vec::new();
    let mut element = |_, [.., children]: ThriftNumbers| {
        while unfinished.pop_if(|left| *left <= 0).is_some() {}
        unfinished.last_mut().into_iter().for_each(|left| *left -= 1);
        unfinished.push(children);
        check!((0..=footer.len() as i64).contains(&children), "a group claims {children} fields");
        if unfinished.len() > 2 * MAX_DEPTH + 2 { Err(too_deep()) } else { Ok(()) }
    };
    walk(footer.clone(), FILE_METADATA, &mut element).map(drop)
}

/// Where a page is in its Parquet file, and how many lists of levels its values follow.
pub(crate) struct ParquetPage {
    pub(crate) bytes: Range<u64>,
    levels: usize,
}

/// The pages of a row group, which must lie end to end.
pub(crate) fn pages_of(index: &ParquetMetaData, group: usize) -> Result<Vec<ParquetPage>> {
    let offsets = index.offset_index().ok_or_else(|| Error::corrupt("it has no offset index"))?;
    let mut pages: Vec<ParquetPage> = Vec::new();
    for (column, offsets) in index.row_group(group).columns().iter().zip(&offsets[group]) {
        check!(matches!(column.compression(), Compression::ZSTD(_)), "it is not compressed with zstd");
        let described = column.column_descr();
        let (start, len) = column.byte_range();
        let levels = usize::from(described.max_rep_level() > 0) + usize::from(described.max_def_level() > 0);
        let data = offsets.page_locations().iter().map(|page| {
            page.offset as u64..(page.offset as u64).saturating_add(page.compressed_page_size as u64)
        });
        let dictionary =
            data.clone().next().map(|first| start..first.start).filter(|bytes| !bytes.is_empty());
        let mut end = pages.last().map_or(start, |last| last.bytes.end);
        check!(end == start, "its columns do not lie end to end");
        for bytes in dictionary.into_iter().chain(data) {
            check!(bytes.start == end, "its pages do not lie end to end");
            end = bytes.end;
            pages.push(ParquetPage { bytes, levels });
        }
        check!(end - start == len, "its pages do not fill their column");
    }
    Ok(pages)
}

impl ParquetPage {
    /// Checks the page's header and contents, in a row group of `rows` rows.
    pub(crate) fn check(&self, bytes: Bytes, rows: usize) -> Result<()> {
        let mut header = ThriftNumbers::default();
        let mut data = ThriftNumbers::default();
        let mut dictionary = ThriftNumbers::default();
        let frame = walk(bytes, PAGE_HEADER, &mut |part, numbers| {
            *match part {
                ThriftStruct::DataPageHeader => &mut data,
                ThriftStruct::DictionaryPageHeader => &mut dictionary,
                _ => &mut header,
            } = numbers;
            Ok(())
        })?;
        let [_, _, len, ..] = header;
        let [_, values, encoding, ..] = data;
        let [_, entries, ..] = dictionary;
        let fits = |number: i64| (0..=i32::MAX.into()).contains(&number);
        check!([len, values, encoding].into_iter().all(fits), "a page's header is out of range");
        check!((0..=len).contains(&entries), "a page of {len} bytes claims {entries} distinct values");
        check!(self.levels == 2 || values as usize <= rows, "a page claims {values} of {rows} rows");

        let is = |known: Encoding| encoding == known as i64;
        let lists = 2 * usize::from(is(Encoding::DELTA_BYTE_ARRAY))
            + usize::from(is(Encoding::DELTA_LENGTH_BYTE_ARRAY));
        if lists == 0 && len as usize <= TRUSTED_PAGE_BYTES {
            return Ok(());
        }
        let mut fields = Fields::new(decompress(&frame, len as usize)?);
        if lists > 0 {
            // Writers use these encodings only for columns that are not nested.
            check!(self.levels < 2, "a list has a delta encoding");
            for _ in 0..self.levels {
                let len = fields.u32()?;
                fields.take(len as usize)?;
            }
        }
        (0..lists).try_for_each(|_| skip_lengths(&mut fields, values as usize))
    }
}

/// Passes a list of at most `most` delta-encoded lengths.
fn skip_lengths(fields: &mut Fields, most: usize) -> Result<()> {
    let block = fields.at_most(1 << 20, "a block's length")?;
    let parts = fields.at_most(1 << 10, "a block's parts")?;
    check!(parts > 0 && block >= 8 * parts, "it has a block of no values");
    let mut left = fields.at_most(most, "the number of lengths")?.saturating_sub(1);
    fields.varint()?;
    while left > 0 {
        fields.varint()?;
        for width in fields.take(parts)? {
            fields.take(if left > 0 { usize::from(width) * (block / parts) / 8 } else { 0 })?;
            left = left.saturating_sub(block / parts);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::succinct::PutFields;

    /// A page of three strings whose two lists of lengths claim these counts.
    fn delta_page(counts: [u64; 2]) -> Bytes {
        let mut contents = Vec::new();
        for count in counts {
            // Blocks of 128 in 4 parts, the count and the first length, and then one block of equal lengths.
            [128, 4, count, 0, 0, 0, 0, 0, 0].into_iter().for_each(|number| contents.put_varint(number));
        }
        let header = [0x15, 0, 0x15, 2 * contents.len() as u8, 0x15, 0, 0x2c, 0x15, 6, 0x15, 14, 0, 0];
        [&header[..], &zstd::bulk::compress(&contents, 1).unwrap()].concat().into()
    }

    #[test]
    fn a_page_cannot_claim_more_lengths_than_values() {
        let check = |counts| ParquetPage { bytes: 0..0, levels: 0 }.check(delta_page(counts), 3);
        check([3, 3]).unwrap();
        for counts in [[1 << 40, 3], [3, 1 << 40]] {
            assert!(check(counts).unwrap_err().to_string().contains("the number of lengths"));
        }
    }
}
