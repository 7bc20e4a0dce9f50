//! Slow synchronous work, away from the runtime's threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc;

use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use futures::channel::oneshot;

pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    // A caller of another copy of DataFusion may poll from outside any runtime.
    if tokio::runtime::Handle::try_current().is_err() {
        return Ok(work());
    }
    let outcome = SpawnedTask::spawn_blocking(work).join_unwind().await;
    outcome.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))
}

type Job = Box<dyn FnOnce() + Send>;

/// A thread for all the steps of one long job. It ends when this is dropped.
///
/// Allocators keep freed memory for the thread that took it, so a job that moves between the threads of a pool
/// takes far more than it holds.
pub(crate) struct Worker(mpsc::Sender<Job>);

impl Worker {
    pub(crate) fn start() -> Result<Self> {
        let (sender, jobs) = mpsc::channel::<Job>();
        std::thread::Builder::new().spawn(move || jobs.into_iter().for_each(|job| job()))?;
        Ok(Self(sender))
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T> {
        let (sender, outcome) = oneshot::channel();
        // Each send fails only if the other end is gone, which the wait below finds out.
        _ = self.0.send(Box::new(move || _ = sender.send(catch_unwind(AssertUnwindSafe(work)))));
        let outcome = outcome.await.map_err(|error| DataFusionError::External(Box::new(error)))?;
        Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

/// Runs a future to its end from synchronous code.
///
/// DataFusion calls table functions and rules synchronously, often on a runtime's own thread, where
/// blocking on that runtime would panic. So the future gets a thread and a runtime of its own.
pub(crate) fn wait<T: Send>(future: impl Future<Output = Result<T>> + Send) -> Result<T> {
    let run = || tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(future);
    std::thread::scope(|scope| {
        scope.spawn(run).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
