//! Runs the one writer of logs for a query, on a thread of its own.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use futures::TryStreamExt;
use futures::stream::BoxStream;

use crate::error::Error;
use crate::log::{BatchOutput, SortingWriter};
use crate::table::folder::blocking::Worker;

pub(crate) type BatchStream = BoxStream<'static, Result<RecordBatch>>;

/// Gives a writer all of some batches, and returns its output once that has every row.
pub(super) async fn write_all<O: BatchOutput>(
    mut writer: SortingWriter<O>,
    mut batches: BatchStream,
) -> Result<O> {
    let worker = Worker::start()?;
    while let Some(batch) = batches.try_next().await? {
        writer = worker.run(move || writer.write(&batch).map(|()| writer)).await??;
    }
    while_wanted(&worker, |go_on| writer.finish(|_| go_on())).await
}

/// Runs long work, and gives it a check that fails once the query has stopped.
pub(super) async fn while_wanted<T: Send + 'static>(
    worker: &Worker,
    work: impl FnOnce(&dyn Fn() -> crate::Result<()>) -> crate::Result<T> + Send + 'static,
) -> Result<T> {
    // This is dropped with the query.
    let query = Arc::new(());
    let is_wanted = Arc::downgrade(&query);
    let go_on = move || is_wanted.upgrade().map(drop).ok_or_else(|| Error::invalid("the query has stopped"));
    Ok(worker.run(move || work(&go_on)).await??)
}
