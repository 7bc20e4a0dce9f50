//! Decodes numbers into arrays.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, NullBufferBuilder};
use arrow::datatypes::{DataType, Field};
use pco::DecompressorScratch;

use super::group::{NumberGroup, PAGE_VALUES};
use crate::array::value_type;
use crate::error::{Error, Place, Result};
use crate::file::layout::page::Page;
use crate::file::layout::parts::{NUMBER_GROUP_ROWS, NumbersChunk, NumbersPart};
use crate::file::layout::rows::RowSet;
use crate::file::storage::chunked::{ChunkedRows, in_batches};
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::part_reader::{PartReader, PartRequest, PlannedRead};
use crate::file::storage::values::bounds::parse_bounds;
use crate::file::storage::values::nulls::spread;
use crate::file::storage::values::stream::Bins;
use crate::file::storage::values::words::{ValueForm, from_words};
use crate::file::storage::zones::{ZoneDetail, Zones};

impl NumbersPart {
    fn chunked(&self) -> ChunkedRows<'_, NumbersChunk> {
        ChunkedRows::new(&self.chunks, |chunk| &chunk.rows)
    }

    /// The groups that hold any of `rows`, each as its chunk and its number in that.
    fn groups_of<'a>(&'a self, rows: &'a RowSet) -> impl Iterator<Item = (&'a NumbersChunk, usize)> {
        self.chunked().touched(rows).flat_map(move |(_, chunk)| {
            let span = rows.span();
            let [first, last] = [span.start, span.end - 1]
                .map(|row| row.saturating_sub(chunk.rows.start) / NUMBER_GROUP_ROWS);
            let groups = first..chunk.groups.len().min(last + 1);
            groups.filter(move |&group| rows.touches(&chunk.rows_of(group))).map(move |group| (chunk, group))
        })
    }
}

impl PartReader for NumbersPart {
    fn rows(&self) -> Range<usize> {
        self.chunked().rows()
    }

    fn window(&self, row: usize) -> Range<usize> {
        self.chunked().window(row)
    }

    fn index(&self) -> Option<Page> {
        None
    }

    fn plan<'a>(&'a self, _: &mut LoadedPages, request: PartRequest<'a>) -> Result<PlannedRead<'a>> {
        let form = ValueForm::of(request.field.data_type()).filter(|&form| form != ValueForm::Bytes);
        let form = form.ok_or_else(|| Error::corrupt("its type cannot be stored as numbers"))?;
        let pages = self
            .groups_of(request.rows)
            .flat_map(|(chunk, group)| [chunk.bins, chunk.groups[group]])
            .collect();
        let start = move |loaded: &mut LoadedPages| {
            let groups = self
                .groups_of(request.rows)
                .map(|(chunk, group)| OpenNumberGroup::new(loaded, form, chunk, group));
            let mut decoder = NumbersDecoder {
                groups: groups.collect::<Result<_>>()?,
                data_type: value_type(request.target).clone(),
                is_lookup: request.rows.len() == 1,
                scratch: DecompressorScratch::default(),
                page: Vec::new(),
            };
            Ok(in_batches(&request, request.batch_rows, move |rows| decoder.decode(rows)))
        };
        Ok(PlannedRead { pages, start: Box::new(start) })
    }

    fn bounds(&self) -> Option<Page> {
        Some(self.bounds)
    }

    fn zones(&self, loaded: &mut LoadedPages, field: &Field, detail: ZoneDetail) -> Result<Option<Zones>> {
        let rows =
            self.chunks.iter().flat_map(|chunk| (0..chunk.groups.len()).map(|group| chunk.rows_of(group)));
        matches!(detail, ZoneDetail::Groups)
            .then(|| parse_bounds(loaded, self.bounds, field, rows))
            .transpose()
    }

    fn verify(&self, _: &Field, _: &dyn Fn(Vec<Page>) -> Result<LoadedPages>) -> Result<()> {
        // No row needs the bins of a chunk that is all NULL.
        let mut empty = self.chunks.iter().map(|chunk| chunk.bins).filter(|bins| bins.len == 0);
        empty.try_for_each(|bins| bins.check(&[]))
    }
}

/// A group that is being read.
struct OpenNumberGroup {
    rows: Range<usize>,
    group: Arc<NumberGroup>,
    /// It is `None` if the group has no values.
    bins: Option<Arc<Bins>>,
    /// The last row that was reached, and the number of values before it.
    reached: (usize, usize),
    /// The page that was last decoded.
    page: Option<usize>,
}

impl OpenNumberGroup {
    fn new(loaded: &mut LoadedPages, form: ValueForm, chunk: &NumbersChunk, group: usize) -> Result<Self> {
        let rows = chunk.rows_of(group);
        let page = chunk.groups[group];
        let mut parse = || {
            let weight = page.len as usize + rows.len() / 8;
            let group =
                loaded.parse(page, |bytes| Ok((Arc::new(NumberGroup::read(bytes, rows.len())?), weight)))?;
            let bins =
                || loaded.parse(chunk.bins, |bytes| Ok((Arc::new(Bins::read(form, &bytes)?), Bins::BYTES)));
            Ok::<_, Error>(((group.values > 0).then(bins).transpose()?, group))
        };
        let (bins, group) = parse().at(|| format!("the numbers from row {}", rows.start))?;
        Ok(Self { rows, group, bins, reached: (0, 0), page: None })
    }

    /// The numbers among its values of those of some rows, which come after any that it was asked about before.
    fn values_of(&mut self, rows: Range<usize>) -> Range<usize> {
        let first = self.reached.1 + self.group.values_in(self.reached.0..rows.start);
        self.reached = (rows.end, first + self.group.values_in(rows));
        first..self.reached.1
    }
}

struct NumbersDecoder {
    groups: VecDeque<OpenNumberGroup>,
    data_type: DataType,
    /// Whether a page is needed only up to the first value that is read from it.
    is_lookup: bool,
    scratch: DecompressorScratch,
    /// The words of the page that was last decoded.
    page: Vec<i64>,
}

impl NumbersDecoder {
    /// The next rows.
    fn decode(&mut self, rows: &RowSet) -> Result<ArrayRef> {
        let mut words = Vec::with_capacity(rows.len());
        let mut nulls = NullBufferBuilder::new(rows.len());
        for mut range in rows.ranges().iter().cloned() {
            while let Some(open) = self.groups.front_mut().filter(|_| !range.is_empty()) {
                if open.rows.end <= range.start {
                    self.groups.pop_front();
                    continue;
                }
                let own = range.start - open.rows.start..range.end.min(open.rows.end) - open.rows.start;
                range.start += own.len();
                let mut values = open.values_of(own.clone());
                match &open.group.nulls {
                    Some(_) if values.is_empty() => nulls.append_n_nulls(own.len()),
                    Some(all) if values.len() < own.len() => {
                        nulls.append_buffer(&all.slice(own.start, own.len()))
                    }
                    _ => nulls.append_n_non_nulls(own.len()),
                }
                while let Some(bins) = open.bins.as_ref().filter(|_| !values.is_empty()) {
                    let page = values.start / PAGE_VALUES;
                    let skipped = values.start % PAGE_VALUES;
                    let len = PAGE_VALUES.min(open.group.values - page * PAGE_VALUES);
                    if open.page.replace(page) != Some(page) {
                        let wanted = if self.is_lookup { skipped + 1 } else { len };
                        bins.decode(&open.group.pages[page], len, wanted, &mut self.scratch, &mut self.page)
                            .at(|| format!("the numbers from row {}", open.rows.start))?;
                    }
                    let count = values.len().min(len - skipped);
                    words.extend_from_slice(&self.page[skipped..skipped + count]);
                    values.start += count;
                }
            }
        }
        let nulls = nulls.finish();
        from_words(spread(words, nulls.as_ref()), nulls, &self.data_type)
    }
}
