//! Gives all the scans of one query the same snapshot of a table.
//!
//! DataFusion plans each scan alone, and gives it nothing that belongs to the query. But it plans them all in one task.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;

use super::snapshot::Snapshot;

/// The snapshots that a query has taken, by their store, path and glob.
#[derive(Default)]
pub(crate) struct Pins(Mutex<HashMap<[String; 3], Arc<Snapshot>>>);

tokio::task_local! {
    static PINS: Arc<Pins>;
}

impl Pins {
    /// Whether a query is being planned.
    pub(crate) fn are_in_use() -> bool {
        PINS.try_with(|_| ()).is_ok()
    }

    /// Runs the planning of one query.
    pub(crate) async fn scope<T>(self: &Arc<Self>, planning: impl Future<Output = T>) -> T {
        PINS.scope(Arc::clone(self), planning).await
    }

    /// Whether the query reads a directory or a glob.
    pub(crate) fn has_a_directory(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).values().any(|snapshot| !snapshot.is_one_file)
    }
}

/// The snapshot that the query has of a URL, or else the one that `take` gives.
pub(super) async fn pinned(
    url: &ListingTableUrl,
    take: impl Future<Output = Result<Snapshot>>,
) -> Result<Arc<Snapshot>> {
    let Ok(pins) = PINS.try_with(Arc::clone) else { return take.await.map(Arc::new) };
    let lock = || pins.0.lock().unwrap_or_else(PoisonError::into_inner);
    let glob = url.get_glob().as_ref().map(ToString::to_string).unwrap_or_default();
    let key = [url.object_store().to_string(), url.prefix().to_string(), glob];
    if let Some(snapshot) = lock().get(&key) {
        return Ok(Arc::clone(snapshot));
    }
    let snapshot = Arc::new(take.await?);
    // Another scan may have been planned meanwhile.
    Ok(Arc::clone(lock().entry(key).or_insert(snapshot)))
}
