//! Runs the one writer of logs for a query, on a thread of its own.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};

use crate::error::Error;
use crate::log::{BatchOutput, SortingWriter};
use crate::table::folder::blocking::Worker;
use crate::table::folder::commit::Staged;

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
    // This is dropped with the query, and the thread then stops.
    let query = Arc::new(());
    let is_wanted = Arc::downgrade(&query);
    let go_on = move |_| is_wanted.upgrade().map(drop).ok_or_else(|| Error::invalid("the query has stopped"));
    Ok(worker.run(move || writer.finish(go_on)).await??)
}

pub(super) async fn commit_all(files: Vec<Staged>) -> Result<()> {
    stream::iter(files).then(Staged::commit).try_collect().await
}
