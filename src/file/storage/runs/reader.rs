//! Decodes runs into arrays.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, NullBufferBuilder};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field};

use crate::array::{Coded, Coding, key_capacity, pack_dictionary, value_type};
use crate::code::MAX_CHUNK_ROWS;
use crate::error::{Error, Place, Result, check};
use crate::file::layout::page::Page;
use crate::file::layout::parts::{CHUNK_RUNS, RunsChunk, RunsPart};
use crate::file::layout::rows::RowSet;
use crate::file::storage::chunked::{ChunkedRows, in_batches};
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::part_reader::{PartReader, PartRequest, PlannedRead, Values, values_of};
use crate::file::storage::values::bounds::parse_bounds;
use crate::file::storage::values::list::List;
use crate::file::storage::values::stream::read_integers;
use crate::file::storage::values::words::{ValueForm, from_words};
use crate::file::storage::zones::{ZoneDetail, Zones};
use crate::succinct::Fields;

impl RunsPart {
    fn chunked(&self) -> ChunkedRows<'_, RunsChunk> {
        ChunkedRows::new(&self.chunks, |chunk| &chunk.rows)
    }
}

impl PartReader for RunsPart {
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
        let stored = value_type(request.field.data_type());
        check!(
            self.step == 0 || ValueForm::of(stored) == Some(ValueForm::Integer),
            "its type cannot have steps"
        );
        let pages = self
            .chunked()
            .touched(request.rows)
            .flat_map(|(_, chunk)| [chunk.lengths, chunk.values])
            .collect();
        let start = move |loaded: &mut LoadedPages| {
            let open = |(number, chunk)| {
                OpenRunsChunk::new(loaded, chunk, stored).at(|| format!("chunk {number} of runs"))
            };
            let chunks: VecDeque<OpenRunsChunk> =
                self.chunked().touched(request.rows).map(open).collect::<Result<_>>()?;
            let longest = chunks.iter().map(|chunk| chunk.values.longest).max().unwrap_or(0);
            let mut decoder =
                RunsDecoder { chunks, step: self.step, data_type: value_type(request.target).clone() };
            if request.keeps_codes && self.step == 0 {
                return Ok(decoder.into_runs(&request, longest));
            }
            Ok(in_batches(&request, request.batch_rows_of(longest), move |rows| decoder.decode(rows)))
        };
        Ok(PlannedRead { pages, start: Box::new(start) })
    }

    fn bounds(&self) -> Option<Page> {
        Some(self.bounds)
    }

    fn zones(&self, loaded: &mut LoadedPages, field: &Field, detail: ZoneDetail) -> Result<Option<Zones>> {
        let rows = self.chunks.iter().map(|chunk| chunk.rows.clone());
        matches!(detail, ZoneDetail::Groups)
            .then(|| parse_bounds(loaded, self.bounds, field, rows))
            .transpose()
    }
}

/// A chunk that is being read.
struct OpenRunsChunk {
    rows: Range<usize>,
    /// The row after each run, counted from the chunk's start.
    ends: Arc<[u32]>,
    values: Arc<List>,
    /// The last run that was reached.
    run: usize,
}

/// Some consecutive rows of one run.
struct RunSlice {
    run: usize,
    /// How many rows of the run come before them.
    skipped: u32,
    len: u32,
}

impl OpenRunsChunk {
    fn new(loaded: &mut LoadedPages, chunk: &RunsChunk, data_type: &DataType) -> Result<Self> {
        let ends: Arc<[u32]> = loaded.parse(chunk.lengths, |bytes| {
            let mut fields = Fields::new(bytes);
            let lengths = read_integers(&mut fields, CHUNK_RUNS, MAX_CHUNK_ROWS + 1)?;
            check!(!lengths.contains(&0), "it has a run of no rows");
            let ends = lengths.iter().scan(0u32, |end, &len| {
                *end = end.saturating_add(len);
                Some(*end)
            });
            fields.finish().map(|()| (ends.collect(), 4 * lengths.len()))
        })?;
        check!(
            ends.last().is_some_and(|&end| end as usize == chunk.rows.len()),
            "its runs do not cover its rows"
        );
        let values = loaded.parse(chunk.values, |bytes| {
            let mut fields = Fields::new(bytes);
            let list = List::read(&mut fields, data_type, ends.len())?;
            let weight = list.memory_bytes();
            fields.finish().map(|()| (Arc::new(list), weight))
        })?;
        Ok(Self { rows: chunk.rows.clone(), ends, values, run: 0 })
    }

    /// Moves on to the run of a row, which is counted from the chunk's start.
    #[inline(always)]
    fn seek(&mut self, row: u32) {
        const NEAR: usize = 8;
        let later = &self.ends[self.run..];
        self.run += match later.first_chunk::<NEAR>() {
            Some(near) if near[NEAR - 1] > row => near.iter().map(|&end| usize::from(end <= row)).sum(),
            _ => later.partition_point(|&end| end <= row),
        };
    }

    /// Passes `visit` the stretches that make up some of its rows, which come after any that it was asked about before.
    #[inline(always)]
    fn stretches(&mut self, rows: &RowSet, mut visit: impl FnMut(RunSlice)) {
        for range in rows.ranges() {
            let mut row = (range.start - self.rows.start) as u32;
            let end = (range.end - self.rows.start) as u32;
            self.seek(row);
            let mut first = self.run.checked_sub(1).map_or(0, |before| self.ends[before]);
            loop {
                let stop = end.min(self.ends[self.run]);
                visit(RunSlice { run: self.run, skipped: row - first, len: stop - row });
                if stop == end {
                    break;
                }
                row = stop;
                first = stop;
                self.run += 1;
            }
        }
    }

    /// Some of its rows, which have no steps, with a value for each run that they touch.
    fn runs(&mut self, rows: &RowSet, data_type: &DataType) -> Result<Coded> {
        let mut runs = Vec::<u32>::new();
        let mut ends = Vec::new();
        let mut end = 0;
        self.stretches(rows, |RunSlice { run, len, .. }| {
            let kept = runs.len() - usize::from(runs.last() == Some(&(run as u32)));
            end += len;
            runs.truncate(kept);
            ends.truncate(kept);
            runs.push(run as u32);
            ends.push(end);
        });
        let list = &self.values;
        let nulls = list.nulls.as_ref().map(|nulls| {
            NullBuffer::new(BooleanBuffer::collect_bool(runs.len(), |at| nulls.is_valid(runs[at] as usize)))
        });
        let values =
            list.values(runs.iter().map(|&run| list.words[run as usize]).collect(), nulls, data_type)?;
        Ok(Coded { values, layout: Coding::Runs(ends.into()) })
    }

    fn decode(&mut self, rows: &RowSet, step: i64, data_type: &DataType) -> Result<ArrayRef> {
        if self.values.strings.is_some() {
            return self.runs(rows, data_type)?.expand();
        }
        let list = Arc::clone(&self.values);
        let mut words = Vec::with_capacity(rows.len());
        let mut nulls = NullBufferBuilder::new(rows.len());
        self.stretches(rows, |RunSlice { run, skipped, len }| {
            let mut word = list.words[run].wrapping_add(step.wrapping_mul(skipped.into()));
            words.extend((0..len).map(|_| {
                let next = word.wrapping_add(step);
                std::mem::replace(&mut word, next)
            }));
            if list.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(run)) {
                nulls.append_n_non_nulls(len as usize)
            } else {
                nulls.append_n_nulls(len as usize)
            }
        });
        from_words(words, nulls.finish(), data_type)
    }
}

struct RunsDecoder {
    chunks: VecDeque<OpenRunsChunk>,
    step: i64,
    data_type: DataType,
}

/// The chunk of a row, which comes after any that was asked about before.
fn chunk_of(chunks: &mut VecDeque<OpenRunsChunk>, row: usize) -> Result<&mut OpenRunsChunk> {
    while chunks.pop_front_if(|chunk| chunk.rows.end <= row).is_some() {}
    chunks.front_mut().ok_or_else(|| Error::corrupt("it has too few runs"))
}

impl RunsDecoder {
    /// The next rows.
    fn decode(&mut self, rows: &RowSet) -> Result<ArrayRef> {
        let mut rows = rows.clone();
        let mut arrays = Vec::new();
        while let Some(first) = rows.first() {
            let chunk = chunk_of(&mut self.chunks, first)?;
            arrays.push(chunk.decode(&rows.split_before(chunk.rows.end), self.step, &self.data_type)?);
        }
        Ok(concat(&Vec::from_iter(arrays.iter().map(AsRef::as_ref)))?)
    }

    /// The rows of a request as runs, whose values take up to `longest` bytes.
    fn into_runs(mut self, request: &PartRequest<'_>, longest: usize) -> Values {
        let key = if let DataType::Dictionary(key, _) = request.target { Some(key.clone()) } else { None };
        let most = request.coded_rows_of(longest).min(key.as_deref().map_or(usize::MAX, key_capacity));
        let mut later = request.rows.clone();
        let mut rows = RowSet::default();
        values_of(move || {
            if rows.first().is_none() {
                rows = later.split_first(most);
            }
            let Some(first) = rows.first() else { return Ok(None) };
            let chunk = chunk_of(&mut self.chunks, first)?;
            let mut runs = chunk.runs(&rows.split_before(chunk.rows.end), &self.data_type)?;
            if let Some(key) = &key {
                runs.values = pack_dictionary(&runs.values, key)?;
            }
            Ok(Some(runs))
        })
    }
}
