//! Slow synchronous work, away from the runtime's threads.

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};

pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    // A caller of another copy of DataFusion may poll from outside any runtime.
    if tokio::runtime::Handle::try_current().is_err() {
        return Ok(work());
    }
    let outcome = SpawnedTask::spawn_blocking(work).join_unwind().await;
    outcome.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))
}
