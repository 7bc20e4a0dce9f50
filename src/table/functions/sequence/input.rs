//! The rows that a sequence function reads, in table order.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use crate::table::scan::{Scan, execute_in_order};

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Its batches hold the state column, then `by` and `time` where they are given.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    /// Where the plan has those columns.
    pub(crate) columns: Arc<[usize]>,
    pub(crate) state_type: DataType,
    pub(crate) has_by: bool,
}

impl Input {
    pub(crate) fn whole(&self, context: Arc<TaskContext>) -> Result<Batches> {
        Ok(self.arranged(execute_in_order(Arc::clone(&self.plan), context)?))
    }

    /// Consecutive stretches of the table that can be read at the same time.
    pub(crate) fn stretches(&self, context: Arc<TaskContext>) -> Result<Vec<Batches>> {
        let config = context.session_config();
        let (count, min_bytes) =
            (config.target_partitions(), config.options().optimizer.repartition_file_min_size);
        let Some(split) = Scan::behind(self.plan.as_ref()).and_then(|scan| scan.split(count, min_bytes))
        else {
            return Ok(vec![self.whole(context)?]);
        };
        let plan = split.into_plan();
        let stretch = |partition| Ok(self.arranged(plan.execute(partition, Arc::clone(&context))?));
        (0..plan.output_partitioning().partition_count()).map(stretch).collect()
    }

    fn arranged(&self, batches: SendableRecordBatchStream) -> Batches {
        let columns = Arc::clone(&self.columns);
        let batches = batches.try_filter(|batch| std::future::ready(batch.num_rows() > 0));
        batches.map(move |batch| Ok(batch?.project(&columns)?)).boxed()
    }
}
