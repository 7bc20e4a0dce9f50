//! A sort in bounded memory. It sorts blocks of rows, and merges those with any inputs that came sorted.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};

use super::arrange::arrange;
use super::merge::{RowStream, merge};
use super::rows::EntityRows;
use super::spool::Spool;
use crate::error::Result;
use crate::log::workspace::{Reservation, Workspace};

/// Rows are sorted in blocks of about this size, or of one of so many parts of a memory limit.
const BLOCK_BYTES: usize = 16 << 20;
const BLOCKS_IN_LIMIT: usize = 16;
/// A sorted block is kept as batches of about this size.
const BATCH_BYTES: usize = 64 << 10;
/// A batch is that large for each so many columns, or its arrays would take far more than their values.
const BATCH_COLUMNS: usize = 128;
/// Blocks grow with batches, so that the merge holds little of each, up to this many times their size.
const MOST_GROWTH: usize = 8;
/// A merge holds up to two batches of each run, and a copy of those that it arranges.
const MERGED_BATCHES: usize = 4;
/// A merge takes one of so many parts of a memory limit, but always has room for a few runs.
const MERGES_IN_LIMIT: usize = 4;
const FEWEST_MERGED_RUNS: usize = 4;
/// Inputs are opened this many at a time, which hides the delay of an object store.
const OPENED_AT_ONCE: usize = 16;

/// How many times their usual size the batches of such rows are.
fn growth(rows: &EntityRows) -> usize {
    rows.columns.len().div_ceil(BATCH_COLUMNS).max(1)
}

/// Rows that are already in order, such as those of one file of a log.
pub(crate) struct SortedInput {
    pub(crate) rows: RowStream,
    /// About how much memory it takes from its first row until its last has been read.
    pub(crate) open_bytes: usize,
}

impl SortedInput {
    /// Its first batches, and the rest of it unless that is nothing. So a small input is closed at once.
    async fn open(mut self) -> Result<(Vec<EntityRows>, Option<Self>)> {
        let first: Vec<_> = self.rows.by_ref().take(2).try_collect().await?;
        let rest = (first.len() == 2).then_some(self);
        Ok((first, rest))
    }
}

/// The rows of all inputs, by entity and then by the columns at `order`. Ties keep the order of the inputs.
pub(crate) fn merge_inputs(
    mut inputs: Vec<SortedInput>,
    order: Vec<usize>,
    workspace: &Arc<Workspace>,
) -> RowStream {
    if inputs.len() == 1 {
        return inputs.remove(0).rows;
    }
    Sorter::new(workspace, order).finish_with(inputs)
}

pub(in crate::log) struct Sorter {
    workspace: Arc<Workspace>,
    order: Vec<usize>,
    /// The rows that have yet to be sorted.
    block: Vec<EntityRows>,
    block_bytes: usize,
    reservation: Reservation,
    /// Sorted runs, in the order that their rows came.
    runs: Vec<RowStream>,
    /// The size of the batches of its runs.
    batch_bytes: usize,
}

impl Sorter {
    /// Each entity's rows are to be in the order of the columns at `order`.
    pub(in crate::log) fn new(workspace: &Arc<Workspace>, order: Vec<usize>) -> Self {
        Self {
            workspace: Arc::clone(workspace),
            order,
            block: Vec::new(),
            block_bytes: 0,
            reservation: Reservation::new(workspace),
            runs: Vec::new(),
            batch_bytes: BATCH_BYTES,
        }
    }

    pub(in crate::log) fn push(&mut self, rows: EntityRows) -> Result<()> {
        // A tiny batch takes more than its values do.
        self.block_bytes += rows.bytes() + 256 * rows.columns.len();
        let usual = BLOCK_BYTES * growth(&rows).min(MOST_GROWTH);
        let full = self.workspace.part_of_limit(BLOCKS_IN_LIMIT).map_or(usual, |part| part.min(usual));
        self.block.push(rows);
        // Sorting a block makes a copy of it. One that is refused its memory still fills, as runs wait in what it left.
        let is_refused = !self.reservation.try_resize(2 * self.block_bytes);
        let is_full = self.block_bytes >= if is_refused { full / 2 } else { full };
        if is_full { self.end_block() } else { Ok(()) }
    }

    /// Sorts the rows that wait.
    pub(in crate::log) fn end_block(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        let block = EntityRows::concat(&std::mem::take(&mut self.block))?;
        let bytes = std::mem::take(&mut self.block_bytes);
        let mut run = Spool::new(&self.workspace);
        self.add_to_run(&mut run, arrange(block, &self.order)?, bytes)?;
        self.runs.push(stream::iter(run).boxed());
        self.reservation.shrink_to(0);
        Ok(())
    }

    /// Adds rows that take so many bytes, in batches of the usual size.
    fn add_to_run(&mut self, run: &mut Spool, rows: EntityRows, bytes: usize) -> Result<()> {
        self.batch_bytes = BATCH_BYTES * growth(&rows);
        let batch_rows = (rows.len() * self.batch_bytes).div_ceil(bytes);
        rows.into_slices(batch_rows).try_for_each(|batch| run.push(batch))
    }

    /// Reads sorted rows to their end, and keeps them as a run.
    async fn spool(&mut self, mut rows: RowStream) -> Result<RowStream> {
        let mut run = Spool::new(&self.workspace);
        while let Some(rows) = rows.try_next().await? {
            let bytes = rows.bytes();
            self.add_to_run(&mut run, rows, bytes)?;
        }
        Ok(stream::iter(run).boxed())
    }

    /// Takes over the rows of another sorter, as if they had been pushed now.
    pub(in crate::log) fn append(&mut self, mut later: Self) -> Result<()> {
        self.end_block()?;
        later.end_block()?;
        self.runs.append(&mut later.runs);
        Ok(())
    }

    /// All its rows, in order.
    pub(in crate::log) fn finish(self) -> RowStream {
        self.finish_with(Vec::new())
    }

    /// The same, together with those of some inputs that come after them.
    pub(in crate::log) fn finish_with(self, inputs: Vec<SortedInput>) -> RowStream {
        stream::once(self.merge_with(inputs)).try_flatten().boxed()
    }

    async fn merge_with(mut self, inputs: Vec<SortedInput>) -> Result<RowStream> {
        self.end_block()?;
        let mut opened = stream::iter(inputs).map(SortedInput::open).buffered(OPENED_AT_ONCE).boxed();
        while let Some((first, rest)) = opened.try_next().await? {
            let bytes = first.iter().map(EntityRows::bytes).sum::<usize>();
            let room = self.workspace.try_wait(bytes + rest.as_ref().map_or(0, |rest| rest.open_bytes));
            let rest = stream::iter(rest).flat_map(|rest| rest.rows);
            let rows = stream::iter(first).map(Ok).chain(rest).boxed();
            let run = match room {
                Some(room) => holding(rows, room),
                None => self.spool(rows).await?,
            };
            self.runs.push(run);
        }
        let run_bytes = MERGED_BATCHES * self.batch_bytes;
        let most_runs =
            self.workspace.part_of_limit(MERGES_IN_LIMIT).map_or(usize::MAX, |part| part / run_bytes);
        let most_runs = most_runs.max(FEWEST_MERGED_RUNS);
        // With so few runs the merge is within its part of the limit, so it goes on even if others have filled the pool.
        _ = self.reservation.try_resize(run_bytes * most_runs.min(self.runs.len()));
        while self.runs.len() > most_runs {
            let mut runs = std::mem::take(&mut self.runs);
            while !runs.is_empty() {
                let merged = merge(runs.drain(..most_runs.min(runs.len())).collect(), self.order.clone());
                let run = self.spool(merged).await?;
                self.runs.push(run);
            }
        }
        Ok(holding(merge(self.runs, self.order), self.reservation))
    }
}

/// The same rows, in a stream that gives back some memory when it is dropped.
fn holding(rows: RowStream, memory: impl Send + 'static) -> RowStream {
    rows.inspect(move |_| {
        let _held = &memory;
    })
    .boxed()
}

#[cfg(test)]
mod tests {
    use arrow::array::{ArrayRef, Int64Array};

    use super::super::merge::iterate;
    use super::*;

    #[test]
    fn a_wide_table_is_not_cut_into_batches_of_a_few_rows() {
        let column: ArrayRef = Arc::new(Int64Array::from_iter_values(0..200));
        let mut sorter = Sorter::new(&Workspace::without_limit(), vec![0]);
        sorter.push(EntityRows::new(&[], 200, vec![column; 3000]).unwrap()).unwrap();
        assert!(iterate(sorter.finish()).count() < 9);
    }
}
