//! What a Python table reads from: one file, or a directory of them.

use std::ops::Range;
use std::path::Path;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;

use super::directory::OpenedDirectory;
use crate::engine::Batches;
use crate::error::Place;
use crate::{Error, Reader, Result, WalkArray};

/// Large enough that the work of handing a batch to Python does not count.
pub(super) const BATCH_ROWS: usize = 1 << 16;

/// Callers have checked the columns and rows that they ask for.
pub(super) trait RowSource: Send + Sync {
    fn schema(&self) -> SchemaRef;

    fn rows(&self) -> usize;

    /// Some rows of some columns, in table order.
    fn scan(&self, columns: &[usize], rows: Range<usize>) -> Result<Batches>;

    /// The given rows, which may repeat and be in any order, of each column.
    fn take(&self, columns: &[usize], rows: &[usize]) -> Result<Vec<ArrayRef>>;

    /// The column, if all of it is walk pages of one file.
    fn walk(&self, _column: usize) -> Result<Option<WalkArray>> {
        Ok(None)
    }
}

/// Opens a path, and also returns it in a form that survives a change of working directory.
pub(super) fn open(path: &Path) -> Result<(Box<dyn RowSource>, String)> {
    let absolute = std::path::absolute(path).at(|| path.display())?.into_os_string().into_string();
    let absolute = absolute.map_err(|_| Error::invalid("the path is not UTF-8")).at(|| path.display())?;
    let source: Box<dyn RowSource> = if path.is_dir() {
        Box::new(OpenedDirectory::open(&absolute)?)
    } else {
        Box::new(Reader::open(path)?)
    };
    Ok((source, absolute))
}

impl RowSource for Reader {
    fn schema(&self) -> SchemaRef {
        self.schema().clone()
    }

    fn rows(&self) -> usize {
        self.rows()
    }

    fn scan(&self, columns: &[usize], rows: Range<usize>) -> Result<Batches> {
        Ok(Box::new(
            self.scan_of(columns).with_rows(rows).with_batch_rows(BATCH_ROWS).map(|batch| Ok(batch?)),
        ))
    }

    fn take(&self, columns: &[usize], rows: &[usize]) -> Result<Vec<ArrayRef>> {
        columns.iter().map(|&column| self.take_of(column, rows)).collect()
    }

    fn walk(&self, column: usize) -> Result<Option<WalkArray>> {
        let info = self.columns().swap_remove(column);
        (!info.parquet).then(|| self.column(&info.name)).transpose()
    }
}
