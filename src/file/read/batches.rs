//! Reads rows of several columns, one window at a time.
//!
//! A *window* is a run of rows over which no column changes its storage or its Parquet row group. Its
//! pages are loaded together, and then decoded batch by batch without further reads.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, SchemaRef};

use super::fetch::Fetch;
use super::open::{FileHandle, OpenFile};
use crate::array::{Coded, CodedBatch};
use crate::error::{Error, Place, Result};
use crate::file::layout::rows::RowSet;
use crate::file::storage::parquet::writer::GROUP_ROWS;
use crate::file::storage::part_reader::{PartRequest, Values};

impl OpenFile {
    /// The window of these columns that holds a row.
    pub(crate) fn window_of(&self, columns: impl Iterator<Item = usize>, row: usize) -> Range<usize> {
        let windows = columns.map(|column| self.footer.columns[column].part_at(row).window(row));
        let start = row - row % GROUP_ROWS;
        windows.fold(start..start + GROUP_ROWS, |all, own| all.start.max(own.start)..all.end.min(own.end))
    }
}

impl<F: Fetch> FileHandle<F> {
    /// Loads `rows`, which are not empty and lie in one window, for each column as the type paired with
    /// it: its own, its view form, or a dictionary of it. With `keeps_codes`, keys and runs stay as they are.
    pub(crate) async fn cursors(
        &self,
        columns: &[(usize, DataType)],
        rows: &RowSet,
        batch_rows: usize,
        keeps_codes: bool,
    ) -> Result<Vec<Cursor>> {
        let file = &self.file;
        let part = |column: usize| file.footer.columns[column].part_at(rows.span().start);
        let indexes: Vec<_> = columns.iter().filter_map(|(column, _)| part(*column).index()).collect();
        let mut indexes = self.load(indexes).await?;
        let mut pages = Vec::new();
        let mut starts = Vec::new();
        for (column, target) in columns {
            let field = file.footer.schema.field(*column);
            let count_blocks = Box::new(self.fetch.count_blocks());
            let request = PartRequest { field, target, rows, batch_rows, keeps_codes, count_blocks };
            let planned = part(*column).plan(&mut indexes, request).at(|| file.place_of(*column))?;
            pages.extend(planned.pages);
            starts.push((*column, planned.start));
        }
        let mut loaded = self.load(pages).await?;
        let cursors = starts.into_iter().map(|(column, start)| {
            let values = start(&mut loaded).at(|| file.place_of(column))?;
            Ok(Cursor { values, origin: Some((Arc::clone(file), column)), ready: None })
        });
        cursors.collect()
    }
}

/// The values of one column in one window.
pub(crate) struct Cursor {
    values: Values,
    origin: Option<(Arc<OpenFile>, usize)>,
    /// Values that were read but did not fit the last batch.
    ready: Option<Coded>,
}

impl Cursor {
    /// A cursor over values that are already at hand.
    #[cfg(feature = "datafusion")]
    pub(crate) fn over(arrays: impl Iterator<Item = Coded> + Send + 'static) -> Self {
        Self { values: Box::new(arrays.filter(|array| array.len() > 0).map(Ok)), origin: None, ready: None }
    }

    /// Passes each array through `change`, along with the number of values before it.
    #[cfg(feature = "datafusion")]
    pub(crate) fn map(self, change: impl Fn(Coded, usize) -> Result<Coded> + Send + 'static) -> Self {
        let mut end = 0;
        let values = self.values.map(move |array| {
            let array = array?;
            let start = end;
            end += array.len();
            change(array, start)
        });
        Self { values: Box::new(values), ..self }
    }

    /// The next values, of which there must be some.
    fn next(&mut self) -> Result<Coded> {
        if let Some(array) = self.ready.take() {
            return Ok(array);
        }
        let next = self.values.next().unwrap_or_else(|| Err(Error::corrupt("it has too few rows")));
        match &self.origin {
            Some((file, column)) => next.at(|| file.place_of(*column)),
            None => next,
        }
    }
}

/// The batches of one window.
pub(crate) struct WindowBatches {
    schema: SchemaRef,
    cursors: Vec<Cursor>,
    rows: usize,
    batch_rows: usize,
}

impl WindowBatches {
    /// Zips cursors that each hold `rows` rows.
    pub(crate) fn new(schema: SchemaRef, cursors: Vec<Cursor>, rows: usize, batch_rows: usize) -> Self {
        Self { schema, cursors, rows, batch_rows }
    }

    fn zip(&mut self) -> Result<CodedBatch> {
        let mut columns = self.cursors.iter_mut().map(Cursor::next).collect::<Result<Vec<_>>>()?;
        let rows = columns.iter().map(Coded::len).fold(self.rows.min(self.batch_rows), usize::min);
        for (column, cursor) in columns.iter_mut().zip(&mut self.cursors) {
            cursor.ready = (column.len() > rows).then(|| column.split_off(rows));
        }
        Ok(CodedBatch { columns, rows })
    }

    #[cfg(feature = "datafusion")]
    pub(crate) fn rows_left(&self) -> usize {
        self.rows
    }

    /// The next batch, as its cursors give it.
    pub(crate) fn next_coded(&mut self) -> Option<Result<CodedBatch>> {
        let batch = (self.rows > 0).then(|| self.zip())?;
        self.rows = batch.as_ref().map_or(0, |batch| self.rows - batch.rows);
        Some(batch)
    }
}

impl Iterator for WindowBatches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Result<RecordBatch>> {
        Some(self.next_coded()?.and_then(|batch| batch.expand(&self.schema)))
    }
}
