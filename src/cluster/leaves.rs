//! Rewrites the leaves of a plan that Ballista would get wrong when it cuts the plan into tasks.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_datasource::source::DataSourceExec;

use crate::table::share;

#[derive(Debug)]
pub(super) struct MendLeaves;

impl PhysicalOptimizerRule for MendLeaves {
    fn name(&self) -> &str {
        "walkstore_mend_leaves"
    }

    fn optimize(&self, plan: Arc<dyn ExecutionPlan>, _: &ConfigOptions) -> Result<Arc<dyn ExecutionPlan>> {
        share(plan)?
            .transform_up(|step| Ok(mend(&step)?.map_or(Transformed::no(step), Transformed::yes)))
            .data()
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn mend(step: &Arc<dyn ExecutionPlan>) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    // Each task gets its own copy of a scan of memory, without the scan's limit.
    let scan = step.downcast_ref::<DataSourceExec>();
    if let Some(limit) = scan.filter(|scan| scan.data_source().is::<MemorySourceConfig>()).and(step.fetch()) {
        return Ok(Some(Arc::new(LocalLimitExec::new(Arc::clone(step), limit))));
    }
    // Under a union, the tasks that skip one of these leaves get a scan of memory in its place. That has metrics
    // and they have none, and the scheduler drops the rows of a task whose metrics differ from the others'.
    let (schema, batches) = if step.is::<PlaceholderRowExec>() {
        let (schema, one_row) =
            (Arc::new(Schema::empty()), RecordBatchOptions::new().with_row_count(Some(1)));
        (Arc::clone(&schema), vec![RecordBatch::try_new_with_options(schema, Vec::new(), &one_row)?])
    } else if step.is::<EmptyExec>() {
        (step.schema(), Vec::new())
    } else {
        return Ok(None);
    };
    let partitions = vec![batches; step.output_partitioning().partition_count()];
    Ok(Some(MemorySourceConfig::try_new_exec(&partitions, schema, None)?))
}
