//! Splits the entities of a log by further keys, without sorting more than a batch or one entity at a time.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};

use crate::array::Coded;
use crate::error::Result;
use crate::log::sort::{EntityRows, RowStream, Sorter};
use crate::log::workspace::Workspace;

/// Where the rows have each key of their new entities: in a column, or else as the entity that they come with.
pub(super) type KeyColumns = Vec<Option<usize>>;

struct Regrouper {
    keys: KeyColumns,
    workspace: Arc<Workspace>,
    /// It has whole entities, and then the rows so far of the last.
    sorter: Sorter,
    last: Option<EntityRows>,
}

/// The same rows, grouped by all keys. The columns of the keys come last, and are taken out.
pub(super) fn regroup(rows: RowStream, keys: KeyColumns, workspace: &Arc<Workspace>) -> RowStream {
    let sorter = Sorter::new(workspace, Vec::new());
    let mut regrouper = Regrouper { keys, workspace: Arc::clone(workspace), sorter, last: None };
    let ended = rows.map_ok(Some).chain(stream::iter([Ok(None)]));
    let groups = ended.map(move |rows| match rows? {
        Some(rows) => regrouper.push(rows),
        None => Ok(regrouper.take_sorted()),
    });
    groups.try_flatten().boxed()
}

impl Regrouper {
    /// The rows of any entities that are now known to be whole.
    fn push(&mut self, rows: EntityRows) -> Result<RowStream> {
        let open = rows.last_span();
        let continues = self.last.as_ref().map_or(Ok(true), |last| rows.continues(&last.entities))?;
        self.add(rows.slice(0..open.start))?;
        let whole = if open.start > 0 || !continues { self.take_sorted() } else { stream::empty().boxed() };
        self.add(rows.slice(open))?;
        self.last = Some(rows);
        Ok(whole)
    }

    fn add(&mut self, rows: Option<EntityRows>) -> Result<()> {
        let Some(rows) = rows else { return Ok(()) };
        let key = |column: &Option<usize>| {
            column.map_or_else(
                || rows.entity_values(0),
                |column| Coded::from(Arc::clone(&rows.columns[column])),
            )
        };
        let keys = Vec::from_iter(self.keys.iter().map(key));
        let others = rows.columns[..rows.columns.len() - self.keys.iter().flatten().count()].to_vec();
        self.sorter.push(EntityRows::new(&Vec::from_iter(&keys), rows.len(), others)?)
    }

    fn take_sorted(&mut self) -> RowStream {
        std::mem::replace(&mut self.sorter, Sorter::new(&self.workspace, Vec::new())).finish()
    }
}
