//! Scans: from a table and its filters to streams of batches.

mod columns;
mod filter;
mod opener;
mod plan;
mod prune;
mod row_numbers;
mod source;
mod split;
#[cfg(feature = "cluster")]
mod wire;

pub(super) use plan::ScanPlan;
pub(super) use source::WalkSource;
#[cfg(feature = "cluster")]
pub(super) use wire::ScanMessage;
