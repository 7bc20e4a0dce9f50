//! Stores the rows of some files, which need no check, as one file.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, stream};
use object_store::ObjectStore;
use tokio::runtime::Handle;

use super::files::{commit_all, write_all};
use super::outputs::Outputs;
use crate::WriteOptions;
use crate::file::column_index;
use crate::log::{BatchOutput, SortedBatches, SortedFile, Sorting, SortingWriter};
use crate::table::folder::blocking::blocking;
use crate::table::folder::commit::Destination;
use crate::table::pool::workspace;
use crate::table::scan::{WalkScan, execute_in_order};

impl BatchOutput for Outputs {
    fn write(&mut self, batch: &RecordBatch) -> crate::Result<()> {
        Ok(self.write_parts(vec![(Vec::new(), batch.clone())])?)
    }
}

/// If the options declare a log and the plan scans files that are in its order, they are merged and not sorted.
pub(crate) async fn rewrite(
    plan: Arc<dyn ExecutionPlan>,
    store: Arc<dyn ObjectStore>,
    destination: Destination,
    options: WriteOptions,
    context: Arc<TaskContext>,
) -> Result<()> {
    let schema = plan.schema();
    let log = options.log()?;
    let keys = log.iter().flat_map(|log| log.keys()).map(|key| column_index(&schema, key));
    let keys = keys.collect::<crate::Result<Vec<_>>>()?;
    let name = destination.to_string();
    let own_options = options.clone();
    let open = move |schema| Ok(Outputs::new(&store, destination, &schema, &own_options)?);
    let workspace = workspace(&context, "compact");
    let mut writer =
        SortingWriter::new(name, Arc::clone(&schema), &options, Sorting::OnlyLogs, &workspace, open)?;

    let batches =
        match WalkScan::behind(plan.as_ref()).filter(|scan| log.is_some() && scan.can_merge_by(&keys)) {
            Some(scan) => {
                let input = |SortedFile { mut batches, open_bytes }| {
                    // The writer's threads are not the runtime's, so they can wait for it.
                    let runtime = Handle::current();
                    let schema = Arc::clone(&schema);
                    let batches = std::iter::from_fn(move || runtime.block_on(batches.next()));
                    SortedBatches {
                        batches: Box::new(batches.map(move |batch| batch?.expand(&schema))),
                        open_bytes,
                    }
                };
                let inputs = scan.side_by_side(0, &[], None, &context)?.into_iter().map(input).collect();
                writer = blocking(move || writer.merge(inputs).map(|()| writer)).await??;
                stream::empty().boxed()
            }
            None => execute_in_order(plan, context)?.boxed(),
        };
    let outputs = write_all(writer, batches).await?;
    commit_all(blocking(move || outputs.finish()).await??).await
}
