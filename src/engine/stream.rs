//! Carries batches between iterators and DataFusion's streams.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use datafusion::physical_plan::streaming::PartitionStream;

use super::Batches;
use crate::error::Result;

/// A table of the batches that `read` gives, in order, each time that it is scanned.
pub(crate) fn streaming_table(
    schema: SchemaRef,
    read: impl Fn() -> Batches + Send + Sync + 'static,
) -> Result<StreamingTable> {
    Ok(StreamingTable::try_new(
        Arc::clone(&schema),
        vec![Arc::new(Partition { schema, read: Arc::new(read) })],
    )?)
}

struct Partition {
    schema: SchemaRef,
    read: Arc<dyn Fn() -> Batches + Send + Sync>,
}

impl PartitionStream for Partition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut builder = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.schema), 2);
        let sender = builder.tx();
        let read = Arc::clone(&self.read);
        builder.spawn_blocking(move || {
            for batch in read() {
                // A closed channel means that the query has all the rows that it wants.
                if sender.blocking_send(Ok(batch?)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        builder.build()
    }
}

impl fmt::Debug for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").field("schema", &self.schema).finish_non_exhaustive()
    }
}
