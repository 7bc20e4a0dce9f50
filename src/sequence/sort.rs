//! A stable sort by entity and then by some columns, in bounded memory.

use std::sync::Arc;

use futures::{FutureExt, StreamExt, stream};

use super::arrange::arrange;
use super::merge::merge;
use super::rows::Rows;
use super::spool::{Scratch, Spool};
use crate::error::Result;

/// Rows are sorted in blocks of about this size, and then the blocks are merged.
const BLOCK_BYTES: usize = 16 << 20;
/// A sorted block is kept as batches of about this size, of which the merge holds one or two.
const BATCH_BYTES: usize = 64 << 10;
/// A batch is that large for each so many columns, or its arrays would take far more than their values.
const BATCH_COLUMNS: usize = 128;
/// Blocks grow with batches, so that the merge holds little of each, up to this many times their size.
const MOST_GROWTH: usize = 8;

/// How many times their usual size the batches of such rows are.
fn growth(rows: &Rows) -> usize {
    rows.columns.len().div_ceil(BATCH_COLUMNS).max(1)
}

pub(super) struct Sorter {
    scratch: Arc<Scratch>,
    order: Vec<usize>,
    pub(super) block_bytes: usize,
    block: Vec<Rows>,
    bytes: usize,
    sorted: Vec<Spool>,
}

impl Sorter {
    pub(super) fn new(scratch: &Arc<Scratch>, order: Vec<usize>) -> Self {
        let (block, sorted) = Default::default();
        Self { scratch: Arc::clone(scratch), order, block_bytes: BLOCK_BYTES, block, bytes: 0, sorted }
    }

    pub(super) fn push(&mut self, rows: Rows) -> Result<()> {
        // A tiny batch takes more than its values do.
        self.bytes += rows.bytes() + 256 * rows.columns.len();
        let is_full = self.bytes >= self.block_bytes * growth(&rows).min(MOST_GROWTH);
        self.block.push(rows);
        if is_full { self.end_block() } else { Ok(()) }
    }

    /// Sorts the rows that wait.
    pub(super) fn end_block(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let block = Rows::concat(&std::mem::take(&mut self.block))?;
        let (block, mut spool) = (arrange(block, &self.order)?, Spool::new(&self.scratch));
        let batch_bytes = BATCH_BYTES * growth(&block);
        let batch_rows = (block.len() * batch_bytes).div_ceil(std::mem::take(&mut self.bytes));
        let starts = (0..block.len()).step_by(batch_rows);
        let mut batches = starts.filter_map(|start| block.slice(start..block.len().min(start + batch_rows)));
        batches.try_for_each(|batch| spool.push(batch))?;
        self.sorted.push(spool);
        Ok(())
    }

    /// Takes over the rows of another sorter, as if they had been pushed now.
    pub(super) fn append(&mut self, mut later: Self) -> Result<()> {
        self.end_block()?;
        later.end_block()?;
        self.sorted.append(&mut later.sorted);
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<impl Iterator<Item = Result<Rows>> + Send + use<>> {
        self.end_block()?;
        let mut merged =
            merge(self.sorted.into_iter().map(|spool| stream::iter(spool).boxed()).collect(), self.order);
        // Spools never wait, but a merge of many yields now and then.
        Ok(std::iter::from_fn(move || {
            std::iter::repeat_with(|| merged.next().now_or_never()).flatten().next()?
        }))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Int64Array};

    use super::*;

    #[test]
    fn a_wide_table_is_not_cut_into_batches_of_a_few_rows() {
        let column: ArrayRef = Arc::new(Int64Array::from_iter_values(0..200));
        let mut sorter = Sorter::new(&Scratch::new(), vec![0]);
        sorter.push(Rows::new(None, 200, vec![column; 3000]).unwrap()).unwrap();
        sorter.end_block().unwrap();
        assert!(sorter.sorted.remove(0).count() < 9);
    }
}
