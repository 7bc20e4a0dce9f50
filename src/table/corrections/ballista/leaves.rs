//! Rewrites the leaves of a plan that Ballista would get wrong when it cuts the plan into tasks.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_datasource::source::DataSourceExec;

/// A leaf in a form that can be cut into tasks, unless it needs no change.
pub(super) fn mend(step: &Arc<dyn ExecutionPlan>) -> Result<Option<Arc<dyn ExecutionPlan>>> {
    // Each task gets its own copy of a scan of memory, without the scan's limit.
    let scan = step.downcast_ref::<DataSourceExec>();
    if let Some(limit) = scan.filter(|scan| scan.data_source().is::<MemorySourceConfig>()).and(step.fetch()) {
        return Ok(Some(Arc::new(LocalLimitExec::new(Arc::clone(step), limit))));
    }
    // Under a union, the tasks that skip one of these leaves get a scan of memory in its place. That has metrics
    // and they have none, and the scheduler drops the rows of a task whose metrics differ from the others'.
    let (schema, batches) = if step.is::<PlaceholderRowExec>() {
        let schema = Arc::new(Schema::empty());
        let one_row = RecordBatchOptions::new().with_row_count(Some(1));
        (Arc::clone(&schema), vec![RecordBatch::try_new_with_options(schema, Vec::new(), &one_row)?])
    } else if step.is::<EmptyExec>() {
        (step.schema(), Vec::new())
    } else {
        return Ok(None);
    };
    let partitions = vec![batches; step.output_partitioning().partition_count()];
    Ok(Some(MemorySourceConfig::try_new_exec(&partitions, schema, None)?))
}

#[cfg(test)]
mod tests {
    use ballista_scheduler::state::task_builder::restrict_plan_to_partitions;

    use super::super::mended;
    use super::super::testing::{plan, rows_of_tasks, session};

    #[tokio::test]
    async fn ballista_drops_the_limit_of_a_scan_of_memory() {
        let plan = plan(&session(), "SELECT * FROM (VALUES (1), (2), (3)) LIMIT 1").await;
        assert_eq!(rows_of_tasks(&plan).await, 3);
        assert_eq!(rows_of_tasks(&mended(plan).unwrap()).await, 1);
    }

    #[tokio::test]
    async fn ballista_gives_metrics_to_a_leaf_that_a_task_skips() {
        let has_metrics = |plan: &super::super::Plan| {
            let counted = |partitions| {
                let task = restrict_plan_to_partitions(plan.clone(), partitions).unwrap();
                ballista_core::utils::collect_plan_metrics(task.as_ref()).len()
            };
            [counted(&[0]), counted(&[])]
        };
        let plan = plan(&session(), "SELECT 1").await;
        assert_eq!(has_metrics(&plan), [1, 2]);
        assert_eq!(has_metrics(&mended(plan).unwrap()), [2, 2]);
    }
}
