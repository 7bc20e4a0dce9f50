//! Gives as many state columns the quicker code as their file can afford.

use super::column::ColumnWriter;
use super::threads::Threads;
use crate::error::Result;

/// The share that a file may grow by.
const GROWTH: f64 = 0.03;
/// The quicker code nearly always adds this share to a column. Where even that is too much, it is not tried.
const LEAST_EXTRA: f64 = 0.15;

#[derive(Default)]
pub(super) struct Allowance {
    /// How many more bytes the file has than it would with the smallest codes.
    spent: usize,
}

impl Allowance {
    /// Settles the rows that wait in the columns of a file that has `written` bytes, and no page left to write.
    ///
    /// Only bytes that exist earn anything, so the bound holds whatever rows follow. A column earns nothing for itself,
    /// so one that is alone stays as small as it can be.
    pub(super) fn settle<'a>(
        &mut self,
        columns: impl Iterator<Item = &'a mut ColumnWriter>,
        written: u64,
        threads: &Threads,
    ) -> Result<()> {
        let mut waiting = Vec::from_iter(columns.filter_map(ColumnWriter::undecided));
        waiting.sort_by_key(|(rows, _)| rows.bytes());
        let total = written as f64 - self.spent as f64
            + waiting.iter().map(|(rows, _)| rows.bytes() as f64).sum::<f64>();
        let mut hoped = self.spent as f64;
        let mut trials = Vec::new();
        for (rows, outbox) in waiting {
            let most = GROWTH * (total - outbox.placed_bytes() as f64 - rows.bytes() as f64);
            hoped += LEAST_EXTRA * rows.bytes() as f64;
            if hoped <= most { trials.push((rows, outbox, most)) } else { rows.settle(false, outbox)? }
        }
        let extras = threads.map(&mut trials, |(rows, ..)| rows.try_quicker());
        let mut tried =
            Vec::from_iter(extras.into_iter().collect::<Result<Vec<_>>>()?.into_iter().zip(trials));
        tried.sort_by_key(|(extra, _)| *extra);
        for (extra, (rows, outbox, most)) in tried {
            let extra = extra.filter(|extra| (self.spent + extra) as f64 <= most);
            self.spent += extra.unwrap_or(0);
            rows.settle(extra.is_some(), outbox)?;
        }
        Ok(())
    }
}
