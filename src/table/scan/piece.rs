//! The unit of a scan's work.

use std::sync::Arc;

use crate::file::RowSet;
use crate::table::folder::table_file::TableFile;

/// Some rows of one file.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub(crate) file: Arc<TableFile>,
    /// The number in the table of the file's first row.
    pub(crate) first_row: usize,
    /// They count from the start of the file.
    pub(crate) rows: RowSet,
}

pub(super) fn rows_in<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> usize {
    pieces.into_iter().map(|piece| piece.rows.len()).sum()
}
