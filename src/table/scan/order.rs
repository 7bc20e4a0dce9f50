//! The order in which a scan gives its rows, and which sorts it can stand in for.

use arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr, split_conjunction};

use super::conditions::PhysicalRef;
use super::reading::Reading;
use crate::array::value_type;
use crate::file::has_plain_equality;

#[derive(Clone, Debug, Default)]
pub(crate) enum Order {
    /// Each partition is a stretch of the table, and follows the one before it.
    #[default]
    Table,
    /// The same, in a plan that has been cut into tasks. It is never repartitioned.
    #[cfg(feature = "cluster")]
    Pinned,
    /// A sort comes straight after. If it wants the last rows first, they are read first.
    Top { backwards: bool },
    /// It stands in for a sort by these keys of its output, which it `merges` the pieces of each partition by,
    /// unless table order will do.
    Sorted { keys: LexOrdering, merges: bool },
}

impl Order {
    pub(crate) fn is_backwards(&self) -> bool {
        matches!(self, Self::Top { backwards: true })
    }
}

/// Where some order is known to hold.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum OrderHolds {
    InTable,
    InEachFile,
    Nowhere,
}

/// What is known of the order of the rows of a scan. All keys are over the whole table.
pub(super) struct KnownOrder<'a> {
    pub(super) reading: &'a Reading,
    /// The orders that every file is in.
    pub(super) file_orders: &'a [LexOrdering],
}

impl KnownOrder<'_> {
    pub(super) fn holds(&self, keys: &[PhysicalSortExpr]) -> OrderHolds {
        let varying: Vec<_> = keys.iter().filter(|key| !self.is_pinned(&key.expr)).collect();
        let is_row_id = |key: &&PhysicalSortExpr| self.is_column(&key.expr, Reading::is_row_id);
        if varying.first().is_none_or(|key| is_row_id(key) && !key.options.descending) {
            return OrderHolds::InTable;
        }
        let wanted = self.varying_in_a_file(keys);
        // Keys that are equal to a sort, such as -0.0 and 0.0, may have been unequal to the writer.
        let ties_differ = |key: &&PhysicalSortExpr| !self.has_plain_equality(&key.expr);
        let is_safe = |(position, key): (usize, &&PhysicalSortExpr)| {
            !ties_differ(key) || position + 1 == wanted.len() && !self.type_of(&key.expr).is_nested()
        };
        let is_recorded = |order: &LexOrdering| self.varying_in_a_file(order).starts_with(&wanted);
        match wanted.iter().enumerate().all(is_safe) && self.file_orders.iter().any(is_recorded) {
            true => OrderHolds::InEachFile,
            false => OrderHolds::Nowhere,
        }
    }

    /// Whether the rows that come first by these keys are likely to be the last of their files.
    pub(super) fn ends_first(&self, keys: &[PhysicalSortExpr]) -> bool {
        let Some(&first) = self.varying_in_a_file(keys).first() else { return false };
        let opposes = |order: &LexOrdering| {
            let own = self.varying_in_a_file(order);
            own.first().is_some_and(|own| {
                own.expr.eq(&first.expr) && own.options.descending != first.options.descending
            })
        };
        first.options.descending && self.is_column(&first.expr, Reading::is_row_id)
            || self.file_orders.iter().any(opposes)
    }

    fn varying_in_a_file<'a>(&self, keys: &'a [PhysicalSortExpr]) -> Vec<&'a PhysicalSortExpr> {
        let is_fixed = |expr| self.is_pinned(expr) || self.is_column(expr, Reading::is_partition);
        keys.iter().filter(|key| !is_fixed(&key.expr)).collect()
    }

    /// Whether a filter lets an expression have only one value.
    pub(super) fn is_pinned(&self, expr: &PhysicalRef) -> bool {
        let pins = |condition: &PhysicalRef| {
            condition.downcast_ref::<BinaryExpr>().is_some_and(|binary| {
                *binary.op() == Operator::Eq && binary.left().eq(expr) && binary.right().is::<Literal>()
            })
        };
        self.has_plain_equality(expr) && self.reading.filters.iter().flat_map(split_conjunction).any(pins)
    }

    /// Whether its values are equal only if they are the same.
    fn has_plain_equality(&self, expr: &PhysicalRef) -> bool {
        has_plain_equality(&self.type_of(expr))
    }

    fn type_of(&self, expr: &PhysicalRef) -> DataType {
        // A key that has no type was never planned, and is trusted as little as a float.
        let data_type = expr.data_type(self.reading.schema.table_schema()).unwrap_or(DataType::Float64);
        value_type(&data_type).clone()
    }

    fn is_column(&self, expr: &PhysicalRef, test: fn(&Reading, usize) -> bool) -> bool {
        expr.downcast_ref::<Column>().is_some_and(|column| test(self.reading, column.index()))
    }
}
