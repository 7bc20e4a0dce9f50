//! What the footer says of a column: its *parts*, each of which holds consecutive rows in one storage.

use std::ops::Range;
use std::sync::Arc;

use super::page::Page;
use crate::code::Code;

/// The rows in a full group of numbers.
pub(crate) const NUMBER_GROUP_ROWS: usize = 1 << 14;
/// The most runs in a chunk.
pub(crate) const CHUNK_RUNS: usize = 1 << 14;

/// Its parts, in the order of their rows. Most columns have only one.
#[derive(Debug, Default)]
pub(crate) struct ColumnParts {
    pub(crate) walk: Option<WalkPart>,
    pub(crate) runs: Option<RunsPart>,
    pub(crate) numbers: Option<NumbersPart>,
    pub(crate) parquet: Option<ParquetPart>,
}

#[derive(Debug)]
pub(crate) struct WalkPart {
    pub(crate) states: usize,
    pub(crate) labels: Page,
    /// The walk that its keys come from: its own, or that of the column that it depends on.
    pub(crate) walk: Arc<WalkPages>,
    pub(crate) dependence: Option<Dependence>,
    /// How many rows each state has.
    pub(crate) counts: Option<Page>,
    /// Which states each chunk holds.
    pub(crate) presence: Option<Page>,
}

#[derive(Debug, Default)]
pub(crate) struct WalkPages {
    pub(crate) states: usize,
    pub(crate) models: Vec<(Code, Page)>,
    pub(crate) chunks: Vec<ChunkEntry>,
    /// The bytes of its models and chunks. Only readers add them up.
    pub(crate) stored_bytes: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct ChunkEntry {
    pub(crate) rows: Range<usize>,
    pub(crate) model: usize,
    pub(crate) milestone_bits: u64,
    pub(crate) block_bits: u64,
    /// The part of `block_bits` that says where blocks start. It is only for reports.
    pub(crate) offset_bits: u64,
    /// The milestone page and then the block page, under one checksum.
    pub(crate) page: Page,
}

/// How the keys of one column follow from those of another.
#[derive(Debug)]
pub(crate) struct Dependence {
    pub(crate) parent: usize,
    /// A key for each of the parent's.
    pub(crate) map: Page,
    /// For each of the parent's first chunks, the rows that have another key, if there are any.
    pub(crate) exceptions: Vec<Option<Page>>,
}

#[derive(Debug)]
pub(crate) struct RunsPart {
    /// What each row of a run adds to the one before it.
    pub(crate) step: i64,
    pub(crate) chunks: Vec<RunsChunk>,
    /// The bounds of each chunk.
    pub(crate) bounds: Page,
}

#[derive(Debug)]
pub(crate) struct RunsChunk {
    pub(crate) rows: Range<usize>,
    /// The length of each run.
    pub(crate) lengths: Page,
    /// The first column that lists that page, if this entry is not the first to. Only readers know.
    pub(crate) shared_with: Option<usize>,
    /// The first value of each run.
    pub(crate) values: Page,
}

#[derive(Debug)]
pub(crate) struct NumbersPart {
    pub(crate) chunks: Vec<NumbersChunk>,
    /// The bounds of each group.
    pub(crate) bounds: Page,
}

#[derive(Debug)]
pub(crate) struct NumbersChunk {
    pub(crate) rows: Range<usize>,
    pub(crate) bins: Page,
    /// Each holds [`NUMBER_GROUP_ROWS`] rows, or the rest.
    pub(crate) groups: Vec<Page>,
}

/// A Parquet file of one column, cut into pages.
#[derive(Debug)]
pub(crate) struct ParquetPart {
    /// The rows of the table that each row group holds.
    pub(crate) groups: Vec<Range<usize>>,
    /// The file up to the end of its last row group, each page with the offset in it that it starts at.
    pub(crate) data: Vec<(u64, Page)>,
    /// The rest of the file: its page index and its footer.
    pub(crate) index: Page,
}

impl ColumnParts {
    /// The rows that are stored as keys.
    pub(crate) fn walk_rows(&self) -> usize {
        self.walk.as_ref().map_or(0, WalkPart::len)
    }

    /// Whether all its rows are.
    pub(crate) fn is_keyed(&self) -> bool {
        self.runs.is_none() && self.numbers.is_none() && self.parquet.is_none()
    }

    /// The most distinct values that it can have, in a file of this many rows.
    pub(crate) fn most_values(&self, rows: usize) -> usize {
        rows - self.walk_rows() + self.walk.as_ref().map_or(0, |walk| walk.states)
    }

    /// Whether any of its rows are keys, or runs of one value.
    #[cfg(feature = "datafusion")]
    pub(crate) fn is_coded(&self) -> bool {
        self.walk.is_some() || self.runs.as_ref().is_some_and(|runs| runs.step == 0)
    }

    /// Whether stored counts cover all its rows.
    #[cfg(feature = "datafusion")]
    pub(crate) fn is_counted(&self) -> bool {
        self.is_keyed() && self.walk.as_ref().is_some_and(|walk| walk.counts.is_some())
    }

    /// The pages that belong to it. Each page of a file belongs to one column.
    pub(crate) fn pages(&self) -> Vec<Page> {
        let mut pages = Vec::new();
        if let Some(part) = &self.walk {
            match &part.dependence {
                Some(dependence) => {
                    pages.extend(dependence.exceptions.iter().flatten().chain([&dependence.map]))
                }
                None => {
                    pages.extend(part.walk.models.iter().map(|model| model.1));
                    pages.extend(part.walk.chunks.iter().map(|chunk| chunk.page));
                }
            }
            pages.extend([part.labels].into_iter().chain(part.counts).chain(part.presence));
        }
        if let Some(part) = &self.runs {
            let own_lengths =
                part.chunks.iter().filter(|chunk| chunk.shared_with.is_none()).map(|chunk| chunk.lengths);
            pages
                .extend(part.chunks.iter().map(|chunk| chunk.values).chain(own_lengths).chain([part.bounds]));
        }
        if let Some(part) = &self.numbers {
            pages.extend(
                part.chunks
                    .iter()
                    .flat_map(|chunk| chunk.groups.iter().chain([&chunk.bins]))
                    .chain([&part.bounds]),
            );
        }
        if let Some(part) = &self.parquet {
            pages.extend(part.data.iter().map(|data| data.1).chain([part.index]));
        }
        pages
    }
}

impl WalkPart {
    pub(crate) fn chunks(&self) -> &[ChunkEntry] {
        let all = &self.walk.chunks[..];
        self.dependence.as_ref().map_or(all, |dependence| &all[..dependence.exceptions.len()])
    }

    /// The number of its rows.
    pub(crate) fn len(&self) -> usize {
        self.chunks().last().map_or(0, |chunk| chunk.rows.end)
    }
}

impl NumbersChunk {
    pub(crate) fn rows_of(&self, group: usize) -> Range<usize> {
        let start = self.rows.start + group * NUMBER_GROUP_ROWS;
        start..self.rows.end.min(start + NUMBER_GROUP_ROWS)
    }
}

impl ParquetPart {
    /// Lays pages end to end, to give each its offset in the Parquet file.
    pub(crate) fn place(pages: impl IntoIterator<Item = Page>) -> Vec<(u64, Page)> {
        let place =
            |end: &mut u64, page: Page| Some((std::mem::replace(end, end.saturating_add(page.len)), page));
        pages.into_iter().scan(0, place).collect()
    }

    pub(crate) fn data_bytes(&self) -> u64 {
        self.data.last().map_or(0, |(start, page)| start.saturating_add(page.len))
    }
}
