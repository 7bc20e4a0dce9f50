//! What every storage offers to readers.

use std::ops::Range;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field};

use super::loaded::LoadedPages;
use super::zones::{ZoneDetail, Zones};
use crate::array::Coded;
use crate::error::{ErrorKind, Result};
use crate::file::layout::page::Page;
use crate::file::layout::rows::RowSet;

/// Batches of long labels, or of large values of a fixed size, are cut short at about this size.
const MAX_BATCH_BYTES: usize = 256 << 20;

/// The rows in a batch of keys or runs, which take much less memory than values.
pub(crate) fn coded_rows(batch_rows: usize) -> usize {
    batch_rows.saturating_mul(8)
}

pub(crate) trait PartReader: Sync {
    /// The rows of the table that it holds.
    fn rows(&self) -> Range<usize>;

    /// The rows around one of its own that a single read can cover.
    fn window(&self, row: usize) -> Range<usize>;

    /// The page that says where its values are, if the footer does not.
    fn index(&self) -> Option<Page>;

    /// Plans a read, once the index is loaded.
    fn plan<'a>(&'a self, index: &mut LoadedPages, request: PartRequest<'a>) -> Result<PlannedRead<'a>>;

    /// The page that has its bounds.
    fn bounds(&self) -> Option<Page> {
        self.index()
    }

    /// Bounds on its values, if it keeps any, once their page is loaded.
    fn zones(&self, _: &mut LoadedPages, _field: &Field, _detail: ZoneDetail) -> Result<Option<Zones>> {
        Ok(None)
    }

    /// Checks what reading its rows would not: pages that no row needs, and what it records about the rows.
    fn verify(&self, _: &Field, _load: &dyn Fn(Vec<Page>) -> Result<LoadedPages>) -> Result<()> {
        Ok(())
    }
}

/// What a read asks of a part.
pub(crate) struct PartRequest<'a> {
    /// The column, as the file's schema has it.
    pub(crate) field: &'a Field,
    /// The type to give the values: the column's own, its view form, or a dictionary of it.
    pub(crate) target: &'a DataType,
    /// They are not empty, and lie in one window.
    pub(crate) rows: &'a RowSet,
    pub(crate) batch_rows: usize,
    /// Whether keys and runs may stay as they are, in larger batches.
    pub(crate) keeps_codes: bool,
    /// Told of every block that is decoded.
    pub(crate) count_blocks: Box<dyn Fn(usize) + Send>,
}

fn rows_that_fit(most: usize, value_bytes: usize) -> usize {
    most.min(MAX_BATCH_BYTES / value_bytes.max(1)).max(1)
}

impl PartRequest<'_> {
    /// The most rows in a batch of values that take up to `value_bytes` each.
    pub(super) fn batch_rows_of(&self, value_bytes: usize) -> usize {
        rows_that_fit(self.batch_rows, value_bytes)
    }

    /// The same for keys or runs, which may yet be expanded.
    pub(super) fn coded_rows_of(&self, value_bytes: usize) -> usize {
        rows_that_fit(coded_rows(self.batch_rows), value_bytes)
    }
}

/// The values of the rows that were asked for, in arrays that are not empty.
pub(crate) type Values = Box<dyn Iterator<Item = Result<Coded>> + Send>;

/// The values that come from calls of `next`, until it finds no more.
pub(super) fn values_of<T: Into<Coded>>(
    mut next: impl FnMut() -> Result<Option<T>> + Send + 'static,
) -> Values {
    Box::new(std::iter::from_fn(move || next().map(|next| next.map(Into::into)).transpose()))
}

type StartRead<'a> = Box<dyn FnOnce(&mut LoadedPages) -> Result<Values> + Send + 'a>;

/// A read that waits for its pages.
pub(crate) struct PlannedRead<'a> {
    pub(crate) pages: Vec<Page>,
    pub(crate) start: StartRead<'a>,
}

/// Builds the first `len` rows, or fewer where the type cannot hold so many, as with narrow dictionary keys.
pub(super) fn fit(mut len: usize, build: impl Fn(usize) -> Result<ArrayRef>) -> Result<ArrayRef> {
    loop {
        match build(len) {
            Err(error) if error.kind() == ErrorKind::Limit && len > 1 => len /= 2,
            built => return built,
        }
    }
}
