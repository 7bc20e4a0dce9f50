//! Streams columns of a file with their keys and runs as they are.

use std::sync::Arc;

use arrow::datatypes::{DataType, Schema};

use super::batches::WindowBatches;
use super::fetch::now;
use super::open::FileHandle;
use super::reader::Reader;
use crate::array::CodedBatch;
use crate::error::Result;
use crate::file::layout::rows::RowSet;
use crate::file::storage::cache::Cache;
use crate::file::storage::part_reader::coded_rows;

/// Each page is read once, and many files may be open. So the cache need only keep labels and models.
const CACHE_BYTES: usize = 4 << 20;

impl Reader {
    /// All rows of some columns, each as the type paired with it. No more than `window_rows` are loaded at once.
    pub(crate) fn coded_batches(
        &self,
        columns: Vec<(usize, DataType)>,
        batch_rows: usize,
        window_rows: usize,
    ) -> impl Iterator<Item = Result<CodedBatch>> + Send + use<> {
        let handle =
            FileHandle { cache: Arc::new(Cache::new(CACHE_BYTES)), ..FileHandle::clone(&self.handle) };
        let mut unread = RowSet::from(0..self.rows());
        let windows = std::iter::from_fn(move || {
            let first = unread.first()?;
            let end = handle.file.window_of(columns.iter().map(|&(column, _)| column), first).end;
            let rows = unread.split_before(end.min(first + window_rows));
            let cursors = now(handle.cursors(&columns, &rows, batch_rows, true));
            // Only batches that are expanded need a schema.
            let schema = Arc::new(Schema::empty());
            Some(
                cursors
                    .map(|cursors| WindowBatches::new(schema, cursors, rows.len(), coded_rows(batch_rows))),
            )
        });
        windows.flat_map(|window| {
            let (mut window, mut error) =
                window.map_or_else(|error| (None, Some(error)), |window| (Some(window), None));
            std::iter::from_fn(move || error.take().map(Err).or_else(|| window.as_mut()?.next_coded()))
        })
    }
}
