//! The one scan, over ranges of rows. It owns their order, its limit, and the sharing of work among partitions.
//!
//! DataFusion draws conclusions from whatever a scan tells it, and some are unsound: it carries bounds and
//! orders through casts that do not keep order, and constants into grouping sets. So the scan promises nothing
//! but its number of rows, and grants an order only to a sort that asks for that very order.

mod columns;
mod compare;
mod conditions;
mod cuts;
mod display;
mod file_scan;
mod filter;
mod formula;
mod hints;
mod in_order;
mod labels;
mod lanes;
mod order;
mod outlines;
mod piece;
mod prune;
mod reading;
mod restart;
mod search;
#[cfg(feature = "cluster")]
mod share;
mod source;
mod sparing;
mod split;

pub(crate) use conditions::{PhysicalRef, evaluate, is_never_true, with_constants};
pub(crate) use cuts::selected_rows;
pub(crate) use file_scan::{PartitionReader, ScanWindow};
#[cfg(feature = "cluster")]
pub(crate) use in_order::AsPlanned;
pub(crate) use in_order::{base_of, execute_in_order, is_leaf, keep_order};
pub(crate) use order::Order;
pub(crate) use piece::Piece;
pub(crate) use reading::Reading;
pub(crate) use restart::RestartExec;
#[cfg(feature = "cluster")]
pub(crate) use share::ShareExec;
pub(crate) use source::WalkScan;
pub(crate) use sparing::Sparing;
