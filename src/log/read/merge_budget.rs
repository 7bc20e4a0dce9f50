//! Sizes the reads of files that are open side by side, so that together they take a bounded amount of memory.

use crate::code::CHUNK_ROWS;

/// The values that a lane holds of all its files together: decoded, and still in their pages.
const DECODED_VALUES: usize = 1 << 22;
const LOADED_VALUES: usize = 1 << 27;
/// Fewer columns than this count as so many.
const FEWEST_COLUMNS: usize = 4;
/// Smaller batches would take longer than their rows do.
const FEWEST_BATCH_ROWS: usize = 256;
/// About what the tables and the buffers of one column's decoder take.
const DECODER_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub(crate) struct MergeBudget {
    /// The most rows of each file to decode at once, and to load at once.
    pub(crate) batch_rows: usize,
    pub(crate) window_rows: usize,
    columns: usize,
}

impl MergeBudget {
    /// For so many files, of which so many columns are read in batches of up to `batch_rows`.
    pub(crate) fn new(files: usize, columns: usize, batch_rows: usize) -> Self {
        let all_columns = files.max(1) * columns.max(FEWEST_COLUMNS);
        let batch_rows = batch_rows.min((DECODED_VALUES / all_columns).max(FEWEST_BATCH_ROWS));
        Self { batch_rows, window_rows: (LOADED_VALUES / all_columns).max(batch_rows), columns }
    }

    /// About how much memory a file of so many bytes, rows and columns takes while it is being read.
    pub(crate) fn open_bytes(&self, bytes: u64, rows: usize, columns: usize) -> usize {
        // Chunks are loaded whole.
        let loaded_share = self.window_rows.max(CHUNK_ROWS).min(rows) as f64 / rows.max(1) as f64;
        let column_bytes = bytes as f64 * loaded_share / columns.max(1) as f64;
        self.columns * (DECODER_BYTES + column_bytes as usize)
    }
}
