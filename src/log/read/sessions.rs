//! Cuts entities into sessions wherever two rows are more than a gap apart.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, UInt32Array};
use arrow::compute::take_arrays;
use arrow::datatypes::DataType;
use futures::StreamExt;

use crate::error::Result;
use crate::log::clock::{Amount, Ticks, with_ticks};
use crate::log::sort::{EntityRows, RowStream};

/// The same rows, whose entities have one more key: the session, counted from 1. The times are in this column.
pub(super) fn cut_sessions(rows: RowStream, column: usize, time: &DataType, gap: Amount) -> RowStream {
    with_ticks!(Some(time), T => {
        let mut cutter = SessionCutter::<T> { column, gap: T::floor(gap), entity: None, session: 0, time: None };
        rows.map(move |rows| cutter.cut(rows?)).boxed()
    })
}

struct SessionCutter<T: Ticks> {
    column: usize,
    gap: Option<T::Native>,
    /// The entity, the session and the time of the last row.
    entity: Option<Vec<ArrayRef>>,
    session: i64,
    time: Option<T::Native>,
}

impl<T: Ticks> SessionCutter<T> {
    fn cut(&mut self, rows: EntityRows) -> Result<EntityRows> {
        let times = T::read(&rows.columns[self.column])?;
        let continues =
            self.entity.replace(rows.last_entity()).map_or(Ok(false), |last| rows.continues(&last))?;
        // A span that its type cannot hold is longer than any gap.
        let are_apart = |earlier, later| T::between(earlier, later).is_none_or(|span| Some(span) > self.gap);
        let mut pieces = Vec::new();
        let mut sessions = Vec::new();
        let mut ends = Vec::new();
        for (piece, span) in (0u32..).zip(rows.spans()) {
            if piece > 0 || !continues {
                self.session = 1;
            } else if times.is_valid(0) && self.time.is_some_and(|last| are_apart(last, times.value(0))) {
                self.session += 1;
            }
            // Rows without a time are at no known distance from any other, so they stay in the last session.
            let cuts = (span.start + 1..span.end).filter(|&row| {
                are_apart(times.values()[row - 1], times.values()[row]) && times.is_valid(row)
            });
            for end in cuts.chain([span.end]) {
                pieces.push(piece);
                sessions.push(self.session);
                ends.push(end as u32);
                self.session += i64::from(end < span.end);
            }
        }
        self.time = times.iter().next_back().flatten();
        let mut entities = take_arrays(&rows.entities, &UInt32Array::from(pieces), None)?;
        entities.push(Arc::new(Int64Array::from(sessions)));
        Ok(EntityRows { entities, ends: ends.into(), columns: rows.columns })
    }
}
