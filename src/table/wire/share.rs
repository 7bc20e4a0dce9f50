//! Finds the steps that a cluster could not cut into tasks by itself.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::source::DataSourceExec;

use crate::table::functions::sequence::Lanes;
use crate::table::scan::{AsPlanned, Scan, ShareExec};
use crate::table::summary::Summary;
use crate::table::write::WriteExec;

/// The plan with a [`ShareExec`] over each of walkstore's scans, and over each step that reads a whole one in order.
pub(crate) fn share(plan: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let share = |step: Arc<dyn ExecutionPlan>| {
        let source = step.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
        let is_ours = source.is_some_and(|source| {
            source.is::<Scan>() || source.is::<Summary>() || source.is::<AsPlanned>() || source.is::<Lanes>()
        }) || step.downcast_ref().is_some_and(WriteExec::reads_a_table);
        if !is_ours {
            return Ok(Transformed::no(step));
        }
        Ok(Transformed::new(Arc::new(ShareExec::whole(step)?) as _, true, TreeNodeRecursion::Jump))
    };
    plan.transform_down(share).data()
}
