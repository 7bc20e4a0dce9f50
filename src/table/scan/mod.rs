//! Scans: from a table and its filters to streams of batches.

mod columns;
mod filter;
pub(super) mod in_order;
mod opener;
mod plan;
mod prune;
mod row_numbers;
pub(super) mod source;
mod split;

pub(super) use plan::ScanPlan;
pub(super) use source::WalkSource;
