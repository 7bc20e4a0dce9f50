//! Which statements are corrected. A host's queries of its own tables are its own affair, unless it asks.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::{LogicalPlan, TableSource};

use crate::table::WalkTable;
use crate::table::config::Corrections;
use crate::table::functions::questions::QuestionTable;
use crate::table::provider::format::{WalkFormat, WalkFormatFactory};

/// Whether a statement reads or writes a walk table or asks a question of a log, or the session corrects all.
pub(super) fn includes(plan: &LogicalPlan, options: &ConfigOptions) -> Result<bool> {
    if Corrections::of(options) == Corrections::All {
        return Ok(true);
    }
    let stop_at_ours = |step: &LogicalPlan| {
        let is_ours = match step {
            LogicalPlan::TableScan(scan) => is_our_table(&scan.source),
            LogicalPlan::Dml(change) => is_our_table(&change.target),
            LogicalPlan::Copy(copy) => WalkFormatFactory::writes(copy),
            _ => false,
        };
        Ok(if is_ours { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    Ok(plan.apply_with_subqueries(stop_at_ours)? == TreeNodeRecursion::Stop)
}

fn is_our_table(source: &Arc<dyn TableSource>) -> bool {
    let Ok(table) = source_as_provider(source) else { return false };
    let lists_ours = |listing: &ListingTable| listing.options().format.is::<WalkFormat>();
    table.is::<WalkTable>() || table.is::<QuestionTable>() || table.downcast_ref().is_some_and(lists_ours)
}
