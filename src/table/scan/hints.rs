//! Filters that operators above a scan find out while it runs, such as the keys of a join or the bar of a top-k.
//!
//! The operator tests the rows again, so a hint may only skip work. It also meets rows that would never have
//! reached that operator, and may fail on them. Nothing here returns an error: a hint that fails skips nothing.

use arrow::datatypes::{DataType, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, IsNullExpr};
use datafusion::physical_expr_common::physical_expr::{snapshot_generation, snapshot_physical_expr};

use super::columns::{DecodedColumns, FileColumns};
use super::conditions::PhysicalRef;
use super::filter::{Filter, UnsettledConditions};
use crate::file::RowSet;
use crate::file::limits::inner_types;

/// The hints of a scan, as they stand for one file.
pub(super) struct ScanHints {
    exprs: Vec<PhysicalRef>,
    /// Whether they are known to come from a sort.
    trusts_bars: bool,
    /// The version of `exprs` that `filter` was made from.
    generation: Option<u64>,
    filter: Filter,
}

/// Whether a hint is only bars that a row must beat.
///
/// An aggregate sends such bars for its `min` and `max` of plain columns, whatever other rows it needs.
fn is_bars(hint: &PhysicalRef) -> bool {
    hint.downcast_ref::<BinaryExpr>().is_some_and(|binary| match binary.op() {
        Operator::Or => is_bars(binary.left()) && is_bars(binary.right()),
        op => matches!(op, Operator::Lt | Operator::Gt),
    })
}

/// Whether a hint may test floats for equality. A join, a sort and their hints disagree on whether −0.0 is 0.0.
fn equates_floats(hint: &PhysicalRef, schema: &Schema) -> bool {
    let is_float = |expr: &PhysicalRef| Ok(holds_floats(&expr.data_type(schema)?));
    match hint.downcast_ref::<BinaryExpr>().map(BinaryExpr::op) {
        Some(Operator::And | Operator::Or) => hint.children().iter().any(|side| equates_floats(side, schema)),
        Some(Operator::Lt | Operator::Gt) => false,
        _ => !hint.is::<IsNullExpr>() && hint.exists(is_float).unwrap_or(true),
    }
}

fn holds_floats(data_type: &DataType) -> bool {
    data_type.is_floating() || inner_types(data_type).into_iter().any(holds_floats)
}

impl ScanHints {
    pub(super) fn new(exprs: Vec<PhysicalRef>, trusts_bars: bool) -> Self {
        Self { exprs, trusts_bars, generation: None, filter: Filter::default() }
    }

    /// Catches up with the hints, and removes from `rows` those that the file's statistics now rule out.
    pub(super) async fn refresh(&mut self, file: &FileColumns, rows: &mut RowSet) {
        let generation = self.exprs.iter().map(snapshot_generation).fold(0, u64::wrapping_add);
        if self.exprs.is_empty() || self.generation.replace(generation) == Some(generation) {
            return;
        }
        let current = self.exprs.iter().filter_map(|hint| snapshot_physical_expr(hint.clone()).ok());
        let is_sound = |hint: &_| (self.trusts_bars || !is_bars(hint)) && !equates_floats(hint, &file.schema);
        let trusted: Vec<_> = current.filter(is_sound).collect();
        self.filter = Filter::new(file, &trusted, rows, None).await.unwrap_or_default();
    }

    /// The columns that the hints read.
    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.filter.columns()
    }

    /// Like [`Filter::narrow`].
    pub(super) async fn narrow(&self, file: &FileColumns, rows: RowSet) -> (RowSet, UnsettledConditions<'_>) {
        if self.exprs.is_empty() {
            return (rows, UnsettledConditions::default());
        }
        self.filter.narrow(file, rows.clone()).await.unwrap_or((rows, UnsettledConditions::default()))
    }
}

/// Like [`UnsettledConditions::settle`], for hints, on rows of which some values are already `decoded`.
pub(super) async fn settle(
    hints: UnsettledConditions<'_>,
    file: &FileColumns,
    (rows, decoded): (RowSet, DecodedColumns),
    wanted: &[usize],
) -> (RowSet, DecodedColumns) {
    if hints.is_empty() {
        return (rows, decoded);
    }
    hints.settle(file, rows.clone(), wanted).await.unwrap_or((rows, decoded))
}
