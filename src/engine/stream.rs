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
    read: impl Fn(&TaskContext) -> Batches + Send + Sync + 'static,
) -> Result<StreamingTable> {
    Ok(StreamingTable::try_new(
        Arc::clone(&schema),
        vec![Arc::new(BatchPartition { schema, read: Arc::new(read) })],
    )?)
}

struct BatchPartition {
    schema: SchemaRef,
    read: Arc<dyn Fn(&TaskContext) -> Batches + Send + Sync>,
}

impl PartitionStream for BatchPartition {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let mut builder = RecordBatchReceiverStreamBuilder::new(Arc::clone(&self.schema), 2);
        let sender = builder.tx();
        let read = Arc::clone(&self.read);
        builder.spawn_blocking(move || {
            for batch in read(&context) {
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

impl fmt::Debug for BatchPartition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Partition").field("schema", &self.schema).finish_non_exhaustive()
    }
}
