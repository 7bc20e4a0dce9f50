//! Finds the steps that a cluster could not cut into tasks by itself.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion_datasource::source::DataSourceExec;

use super::Plan;
use crate::table::functions::questions::LaneSource;
use crate::table::scan::{AsPlanned, ShareExec, WalkScan};
use crate::table::summary::Summary;
use crate::table::write::WriteExec;

/// The plan with a [`ShareExec`] over each of walkstore's scans, and over each step that reads a whole one in order.
pub(super) fn share(plan: Plan) -> Result<Plan> {
    let share = |step: Plan| {
        if !is_our_leaf(&step) && !step.downcast_ref().is_some_and(WriteExec::reads_a_table) {
            return Ok(Transformed::no(step));
        }
        Ok(Transformed::new(Arc::new(ShareExec::whole(step)?) as _, true, TreeNodeRecursion::Jump))
    };
    plan.transform_down(share).data()
}

pub(super) fn is_our_leaf(step: &Plan) -> bool {
    step.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source).is_some_and(|source| {
        source.is::<WalkScan>()
            || source.is::<Summary>()
            || source.is::<AsPlanned>()
            || source.is::<LaneSource>()
    })
}

#[cfg(test)]
mod tests {
    use super::super::testing::{plan, rows_of_tasks, session};
    use super::*;

    #[tokio::test]
    async fn ballista_runs_a_leaf_that_it_does_not_know_whole_in_every_task() {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path().display();
        let ctx = session();
        crate::table::register(&ctx).unwrap();
        ctx.sql("SET datafusion.optimizer.repartition_file_min_size = 1").await.unwrap();
        let copy =
            format!("COPY (SELECT value / 1000 AS x FROM range(600000)) TO '{folder}/' STORED AS WALK");
        ctx.sql(&copy).await.unwrap().collect().await.unwrap();
        let plan = plan(&ctx, &format!("SELECT x FROM read_walk('{folder}/')")).await;
        assert!(rows_of_tasks(&plan).await >= 2 * 600_000);
        assert_eq!(rows_of_tasks(&share(plan).unwrap()).await, 600_000);
    }
}
