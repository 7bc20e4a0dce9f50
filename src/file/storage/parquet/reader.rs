//! Decodes a Parquet part into arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, Field};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use super::pages::GroupRead;
use super::stored_type::restore;
use crate::error::{Place, Result, check, guard};
use crate::file::layout::limits::fixed_bytes;
use crate::file::layout::page::Page;
use crate::file::layout::parts::ParquetPart;
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::part_reader::{PartReader, PartRequest, PlannedRead, fit, values_of};
use crate::file::storage::zones::{ZoneDetail, Zones};

impl PartReader for ParquetPart {
    fn rows(&self) -> Range<usize> {
        self.groups.first().zip(self.groups.last()).map_or(0..0, |(first, last)| first.start..last.end)
    }

    fn window(&self, row: usize) -> Range<usize> {
        self.groups[self.group_of(row)].clone()
    }

    fn index(&self) -> Option<Page> {
        Some(self.index)
    }

    fn plan<'a>(&'a self, index: &mut LoadedPages, request: PartRequest<'a>) -> Result<PlannedRead<'a>> {
        let field = Field::new("", request.target.clone(), request.field.is_nullable());
        let batch_rows = request.batch_rows_of(fixed_bytes(request.target));
        let read = GroupRead::new(self, self.parse_index(index)?, &field, request.rows, batch_rows)?;
        let pages = read.pages().collect();
        let start = move |loaded: &mut LoadedPages| {
            let mut decoder =
                ParquetDecoder { reader: read.start(loaded)?, target: request.target.clone(), rest: None };
            Ok(values_of(move || decoder.next()))
        };
        Ok(PlannedRead { pages, start: Box::new(start) })
    }

    fn zones(&self, index: &mut LoadedPages, field: &Field, detail: ZoneDetail) -> Result<Option<Zones>> {
        super::zones::zones(self, index, field, detail)
    }

    fn verify(&self, _: &Field, load: &dyn Fn(Vec<Page>) -> Result<LoadedPages>) -> Result<()> {
        self.parse_index(&mut load(vec![self.index])?)?;
        for (number, &(_, page)) in self.data.iter().enumerate() {
            load(vec![page])?.bytes(page).at(|| format!("Parquet page {number}"))?;
        }
        Ok(())
    }
}

struct ParquetDecoder {
    reader: ParquetRecordBatchReader,
    target: DataType,
    /// Stored values that did not fit the last array.
    rest: Option<ArrayRef>,
}

impl ParquetDecoder {
    fn next(&mut self) -> Result<Option<ArrayRef>> {
        let read = || Ok(self.reader.next().transpose()?.map(|batch| Arc::clone(batch.column(0))));
        let Some(all) =
            self.rest.take().map_or_else(|| guard("its Parquet data", read), |rest| Ok(Some(rest)))?
        else {
            return Ok(None);
        };
        check!(!all.is_empty(), "its Parquet data has an empty batch");
        let front = fit(all.len(), |len| restore(&all.slice(0, len), &self.target))?;
        self.rest = (front.len() < all.len()).then(|| all.slice(front.len(), all.len() - front.len()));
        Ok(Some(front))
    }
}
