//! Cuts batches afresh, so that none ends within an entity.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};

use crate::error::{Error, Place, Result};
use crate::log::sort::{EntityRows, RowStream};
use crate::log::workspace::{Reservation, Workspace};

/// Fewer rows than this are quicker to copy behind the entity before them than to pass on as a batch of their own.
const COPIED_ROWS: usize = 1 << 13;

pub(in crate::log) fn whole_entities(rows: RowStream, workspace: &Arc<Workspace>) -> RowStream {
    let mut open = OpenEntity { batches: Vec::new(), bytes: 0, reservation: Reservation::new(workspace) };
    let ended = rows.map_ok(Some).chain(stream::iter([Ok(None)]));
    let whole = ended.map(move |rows| {
        let batches = match rows? {
            Some(rows) => open.push(rows)?,
            None => [open.close(None)?, None],
        };
        Ok::<_, Error>(stream::iter(batches.into_iter().flatten()).map(Ok))
    });
    whole.try_flatten().boxed()
}

/// The rows so far of an entity that may go on.
struct OpenEntity {
    batches: Vec<EntityRows>,
    /// Those of all batches but the first, which is small.
    bytes: usize,
    reservation: Reservation,
}

impl OpenEntity {
    /// Any entities that are now known to be whole.
    fn push(&mut self, rows: EntityRows) -> Result<[Option<EntityRows>; 2]> {
        let last = rows.last_span();
        let continues = self.batches.last().map_or(Ok(false), |before| rows.continues(&before.entities))?;
        if continues && last.start == 0 {
            self.bytes += rows.bytes();
            // Joining the batches makes a copy of them.
            self.reservation
                .resize(2 * self.bytes)
                .at(|| "this question needs all rows of an entity in memory")?;
            self.batches.push(rows);
            return Ok([None, None]);
        }
        let copied = match continues {
            _ if last.start < COPIED_ROWS => last.start,
            true => rows.span(0).end,
            false => 0,
        };
        let whole = [self.close(rows.slice(0..copied))?, rows.slice(copied..last.start)];
        self.batches.extend(rows.slice(last));
        Ok(whole)
    }

    /// Its rows, and then any more that end with a whole entity.
    fn close(&mut self, more: Option<EntityRows>) -> Result<Option<EntityRows>> {
        // What was reserved for the last entity that it gave is free only now.
        self.reservation.shrink_to(2 * std::mem::take(&mut self.bytes));
        self.batches.extend(more);
        let batches = std::mem::take(&mut self.batches);
        (!batches.is_empty()).then(|| EntityRows::concat(&batches)).transpose()
    }
}
