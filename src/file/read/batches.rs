//! Reads rows of several columns, one window at a time.
//!
//! A *window* is a run of rows over which no column changes its storage or its Parquet row group. Its
//! pages are loaded together, and then decoded batch by batch without further reads.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, SchemaRef};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;

use super::fetch::Fetch;
use super::open::{Handle, OpenFile};
use crate::array::{Chunks, Keys, SCAN_ROWS, Shaper};
use crate::error::{Error, ErrorKind, Place, Result, check, guard};
use crate::file::layout::footer::{ParquetPart, WalkPart};
use crate::file::layout::limits::fixed_bytes;
use crate::file::layout::rows::RowSet;
use crate::file::storage::parquet::reader::GroupRead;
use crate::file::storage::parquet::stored_type::restore;
use crate::file::storage::parquet::writer::GROUP_ROWS;

/// How a column stores one window.
pub(crate) enum Storage<'a> {
    Walk(&'a WalkPart),
    Parquet(&'a ParquetPart),
}

impl OpenFile {
    pub(crate) fn storage(&self, column: usize, row: usize) -> Storage<'_> {
        let column = &self.footer.columns[column];
        match (&column.walk, &column.parquet) {
            (Some(walk), _) if row < column.walk_rows() => Storage::Walk(walk),
            (_, Some(parquet)) => Storage::Parquet(parquet),
            _ => unreachable!("the footer's parts cover every row"),
        }
    }

    /// The window of these columns that holds a row.
    pub(crate) fn window_of(&self, columns: impl Iterator<Item = usize>, row: usize) -> Range<usize> {
        let parts = columns.map(|column| match self.storage(column, row) {
            Storage::Walk(_) => 0..self.footer.columns[column].walk_rows(),
            Storage::Parquet(part) => part.groups[part.group_of(row)].clone(),
        });
        let start = row - row % GROUP_ROWS;
        parts.fold(start..start + GROUP_ROWS, |window, part| {
            window.start.max(part.start)..window.end.min(part.end)
        })
    }
}

impl<F: Fetch> Handle<F> {
    /// Loads `rows`, which are not empty and lie in one window, for each column as the type paired with
    /// it: its own, its view form, or a dictionary of it.
    pub(crate) async fn cursors(
        &self,
        columns: &[(usize, DataType)],
        rows: &RowSet,
        batch_rows: usize,
    ) -> Result<Vec<Cursor>> {
        enum Plan<'a> {
            Walk(&'a WalkPart),
            Parquet(Box<GroupRead<'a>>),
        }
        let (file, start) = (&self.file, rows.span().start);
        let indexes = columns.iter().filter_map(|(column, _)| match file.storage(*column, start) {
            Storage::Walk(_) => None,
            Storage::Parquet(part) => Some(part.index),
        });
        let mut indexes = self.load(indexes.collect::<Vec<_>>()).await?;
        let (mut plans, mut pages) = (Vec::new(), Vec::new());
        for (column, target) in columns {
            plans.push(match file.storage(*column, start) {
                Storage::Walk(part) => {
                    pages.extend(part.pages_of(rows));
                    Plan::Walk(part)
                }
                Storage::Parquet(part) => {
                    let field =
                        Field::new("", target.clone(), file.footer.schema.field(*column).is_nullable());
                    let batch_rows = batch_rows.min(MAX_BATCH_BYTES / fixed_bytes(target).max(1)).max(1);
                    let read = part
                        .parse_index(&mut indexes)
                        .and_then(|i| GroupRead::new(part, i, &field, rows, batch_rows));
                    let read = read.at(|| file.place_of(*column))?;
                    pages.extend(read.pages());
                    Plan::Parquet(Box::new(read))
                }
            });
        }
        let mut loaded = self.load(pages).await?;
        let mut cursor = |plan: Plan<'_>, column: usize, target: &DataType| -> Result<Source> {
            match plan {
                Plan::Parquet(read) => Ok(Source::Parquet {
                    reader: read.start(&mut loaded)?,
                    target: target.clone(),
                    stored: None,
                }),
                Plan::Walk(part) => {
                    let labels =
                        part.parse_labels(&mut loaded, file.footer.schema.field(column).data_type())?;
                    Ok(Source::Walk(Box::new(WalkSource {
                        chunks: part.parse_chunks(&mut loaded, rows)?,
                        states: labels.len(),
                        shaper: Shaper::new(&labels, target)?,
                        batch_rows: batch_rows.min(MAX_BATCH_BYTES / labels.list().longest().max(1)).max(1),
                        undecoded: rows.clone(),
                        decoded: None,
                        count_blocks: Box::new(self.fetch.count_blocks()),
                    })))
                }
            }
        };
        let cursors = plans.into_iter().zip(columns).map(|(plan, (column, target))| {
            let source = cursor(plan, *column, target).at(|| file.place_of(*column))?;
            Ok(Cursor { source, origin: Some((Arc::clone(file), *column)), ready: None })
        });
        cursors.collect()
    }
}

/// Batches of long labels, or of large values of a fixed size, are cut short at about this size.
const MAX_BATCH_BYTES: usize = 256 << 20;

/// The values of one column in one window.
pub(crate) struct Cursor {
    source: Source,
    origin: Option<(Arc<OpenFile>, usize)>,
    /// Values that were read but did not fit the last batch.
    ready: Option<ArrayRef>,
}

enum Source {
    Walk(Box<WalkSource>),
    Parquet {
        reader: ParquetRecordBatchReader,
        target: DataType,
        stored: Option<ArrayRef>,
    },
    #[cfg(feature = "datafusion")]
    Arrays(Box<dyn Iterator<Item = ArrayRef> + Send>),
}

struct WalkSource {
    chunks: Chunks,
    states: usize,
    shaper: Shaper,
    batch_rows: usize,
    undecoded: RowSet,
    decoded: Option<Keys>,
    count_blocks: Box<dyn Fn(usize) + Send>,
}

impl Cursor {
    /// A cursor over values that are already at hand.
    #[cfg(feature = "datafusion")]
    pub(crate) fn over(arrays: impl Iterator<Item = ArrayRef> + Send + 'static) -> Self {
        let source = Source::Arrays(Box::new(arrays.filter(|array| !array.is_empty())));
        Self { source, origin: None, ready: None }
    }

    /// The next values, of which there must be some.
    fn next(&mut self) -> Result<ArrayRef> {
        if let Some(array) = self.ready.take() {
            return Ok(array);
        }
        let next =
            self.source.next().and_then(|array| array.ok_or_else(|| Error::corrupt("it has too few rows")));
        match &self.origin {
            Some((file, column)) => next.at(|| file.place_of(*column)),
            None => next,
        }
    }
}

impl Source {
    fn next(&mut self) -> Result<Option<ArrayRef>> {
        match self {
            Self::Walk(walk) => walk.next().map(Some),
            Self::Parquet { reader, target, stored } => {
                let read = || Ok(reader.next().transpose()?.map(|batch| Arc::clone(batch.column(0))));
                let Some(all) =
                    stored.take().map_or_else(|| guard("its Parquet data", read), |rest| Ok(Some(rest)))?
                else {
                    return Ok(None);
                };
                check!(!all.is_empty(), "its Parquet data has an empty batch");
                let front = fit(all.len(), |len| restore(&all.slice(0, len), target))?;
                *stored = (front.len() < all.len()).then(|| all.slice(front.len(), all.len() - front.len()));
                Ok(Some(front))
            }
            #[cfg(feature = "datafusion")]
            Self::Arrays(arrays) => Ok(arrays.next()),
        }
    }
}

impl WalkSource {
    fn next(&mut self) -> Result<ArrayRef> {
        let mut keys = self.decoded.take().filter(|keys| keys.len() > 0).unwrap_or_else(|| {
            let rows = self.undecoded.split_first(SCAN_ROWS.next_multiple_of(self.batch_rows));
            let (keys, blocks) = self.chunks.gather(rows.ranges(), self.states);
            (self.count_blocks)(blocks);
            keys
        });
        let front =
            fit(self.batch_rows.min(keys.len()), |len| self.shaper.shape(keys.clone().split_to(len)))?;
        keys.split_to(front.len());
        self.decoded = Some(keys);
        Ok(front)
    }
}

/// Builds the first `len` rows, or fewer where the type cannot hold so many, as with narrow dictionary keys.
fn fit(mut len: usize, build: impl Fn(usize) -> Result<ArrayRef>) -> Result<ArrayRef> {
    loop {
        match build(len) {
            Err(error) if error.kind() == ErrorKind::Limit && len > 1 => len /= 2,
            built => return built,
        }
    }
}

/// The batches of one window.
pub(crate) struct Batches {
    schema: SchemaRef,
    cursors: Vec<Cursor>,
    rows: usize,
    batch_rows: usize,
}

impl Batches {
    /// Zips cursors that each hold `rows` rows.
    pub(crate) fn new(schema: SchemaRef, cursors: Vec<Cursor>, rows: usize, batch_rows: usize) -> Self {
        Self { schema, cursors, rows, batch_rows }
    }

    fn zip(&mut self) -> Result<RecordBatch> {
        let mut arrays = self.cursors.iter_mut().map(Cursor::next).collect::<Result<Vec<_>>>()?;
        let len = arrays.iter().map(|array| array.len()).fold(self.rows.min(self.batch_rows), usize::min);
        for (array, cursor) in arrays.iter_mut().zip(&mut self.cursors).filter(|(array, _)| array.len() > len)
        {
            cursor.ready = Some(array.slice(len, array.len() - len));
            *array = array.slice(0, len);
        }
        let options = RecordBatchOptions::new().with_row_count(Some(len));
        Ok(RecordBatch::try_new_with_options(Arc::clone(&self.schema), arrays, &options)?)
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        let batch = (self.rows > 0).then(|| self.zip())?;
        self.rows = batch.as_ref().map_or(0, |batch| self.rows - batch.num_rows());
        Some(batch)
    }
}
