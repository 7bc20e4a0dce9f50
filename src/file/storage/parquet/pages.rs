//! Finds the pages of a Parquet part that some rows need, and gives them to the parquet crate.

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::Field;
use bytes::Bytes;
use parquet::DecodeResult;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, RowSelection,
};
use parquet::arrow::push_decoder::{ParquetPushDecoder, ParquetPushDecoderBuilder};
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};

use super::claims::{ParquetPage, check_index, pages_of};
use super::writer::schema_of;
use crate::error::{Error, Place, Result, check, guard};
use crate::file::layout::page::Page;
use crate::file::layout::parts::ParquetPart;
use crate::file::layout::rows::RowSet;
use crate::file::storage::loaded::LoadedPages;
use crate::succinct::unsqueeze;

const MAX_INDEX_BYTES: usize = 1 << 30;

impl ParquetPart {
    /// The row group that holds a row.
    pub(super) fn group_of(&self, row: usize) -> usize {
        self.groups.partition_point(|rows| rows.end <= row)
    }

    pub(super) fn parse_index(&self, loaded: &mut LoadedPages) -> Result<Arc<ParquetMetaData>> {
        let index = loaded.parse(self.index, |bytes| {
            let bytes = unsqueeze(bytes, MAX_INDEX_BYTES)?;
            let metadata = guard("it", || {
                check_index(&bytes, self.data_bytes())?;
                let mut reader =
                    ParquetMetaDataReader::new().with_page_index_policy(PageIndexPolicy::Optional);
                reader.try_parse_sized(&bytes, self.data_bytes() + bytes.len() as u64)?;
                Ok(reader.finish()?)
            })?;
            let stated = metadata.row_groups().iter().map(|group| group.num_rows());
            check!(
                stated.eq(self.groups.iter().map(|rows| rows.len() as i64)),
                "its row groups are not the footer's"
            );
            let weight = metadata.memory_size();
            Ok((Arc::new(metadata), weight))
        });
        index.at(|| "Parquet index")
    }

    /// The pages that hold a range of the Parquet file, each with its offset in that file.
    fn pages_of(&self, bytes: &Range<u64>) -> impl Iterator<Item = &(u64, Page)> {
        let first = self.data.partition_point(|(start, page)| start.saturating_add(page.len) <= bytes.start);
        self.data[first..].iter().take_while(|(start, _)| *start < bytes.end)
    }

    fn assemble(&self, loaded: &mut LoadedPages, range: &Range<u64>) -> Result<Bytes> {
        let piece = |&(start, page): &(u64, Page)| {
            let within = range.start.saturating_sub(start)..(range.end - start).min(page.len);
            Ok(loaded.bytes(page)?.slice(within.start as usize..within.end as usize))
        };
        let mut pieces = self.pages_of(range).map(piece).collect::<Result<Vec<_>>>()?;
        Ok(if pieces.len() == 1 { pieces.remove(0) } else { pieces.concat().into() })
    }
}

/// A read of some rows of one row group, which knows the bytes that it needs.
pub(super) struct GroupRead<'a> {
    part: &'a ParquetPart,
    group: usize,
    decoder: ParquetPushDecoder,
    needs: Vec<Range<u64>>,
    parquet_pages: Vec<ParquetPage>,
}

impl<'a> GroupRead<'a> {
    /// Plans to read `rows`, which are not empty and lie in one row group, as the stored type of `field`.
    pub(super) fn new(
        part: &'a ParquetPart,
        index: Arc<ParquetMetaData>,
        field: &Field,
        rows: &RowSet,
        batch_rows: usize,
    ) -> Result<Self> {
        let group = part.group_of(rows.span().start);
        let all = &part.groups[group];
        let plan = guard("it", || {
            let parquet_pages = pages_of(&index, group)?;
            let metadata =
                ArrowReaderMetadata::try_new(index, ArrowReaderOptions::new().with_schema(schema_of(field)))?;
            let builder = ParquetPushDecoderBuilder::new_with_metadata(metadata);
            let mut builder =
                builder.with_row_groups(vec![group]).with_batch_size(batch_rows.min(rows.len()));
            if rows.len() < all.len() {
                let ranges = rows.ranges().iter().map(|rows| rows.start - all.start..rows.end - all.start);
                builder =
                    builder.with_row_selection(RowSelection::from_consecutive_ranges(ranges, all.len()));
            }
            let mut decoder = builder.build()?;
            let DecodeResult::NeedsData(needs) = decoder.try_next_reader()? else {
                return Err(Error::corrupt("it has no data"));
            };
            let within = |range: &Range<u64>| range.start <= range.end && range.end <= part.data_bytes();
            check!(needs.iter().all(within), "it has data outside the column");
            Ok(Self { part, group, decoder, needs, parquet_pages })
        });
        plan.at(|| format!("Parquet row group {group}"))
    }

    pub(super) fn pages(&self) -> impl Iterator<Item = Page> {
        self.needs.iter().flat_map(|range| self.part.pages_of(range)).map(|&(_, page)| page)
    }

    pub(super) fn start(mut self, loaded: &mut LoadedPages) -> Result<ParquetRecordBatchReader> {
        let data = self.needs.iter().map(|range| self.part.assemble(loaded, range)).collect::<Result<_>>();
        let reader = data.and_then(|data: Vec<Bytes>| {
            guard("it", || {
                self.needs.iter().zip(&data).try_for_each(|(range, bytes)| self.check(range, bytes))?;
                self.decoder.push_ranges(std::mem::take(&mut self.needs), data)?;
                match self.decoder.try_next_reader()? {
                    DecodeResult::Data(reader) => Ok(reader),
                    _ => Err(Error::corrupt("its data is not where its index says")),
                }
            })
        });
        reader.at(|| format!("Parquet row group {}", self.group))
    }

    /// Checks the Parquet pages in a range of the Parquet file.
    fn check(&self, range: &Range<u64>, bytes: &Bytes) -> Result<()> {
        let first = self.parquet_pages.partition_point(|page| page.bytes.start < range.start);
        for page in self.parquet_pages[first..].iter().take_while(|page| page.bytes.end <= range.end) {
            let within = (page.bytes.start - range.start) as usize..(page.bytes.end - range.start) as usize;
            page.check(bytes.slice(within), self.part.groups[self.group].len())?;
        }
        Ok(())
    }
}
