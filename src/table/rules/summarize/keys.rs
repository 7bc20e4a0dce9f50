//! Chooses the keys of cells.
//!
//! A column that files hold as keys or runs is a key as it stands, and expressions of it are evaluated on cells. Of
//! other columns, only an expression that is likely to have few values is a key.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, ident};

use super::table::key_name;
use crate::array::value_type;
use crate::table::provider::table::WalkTable;

/// Functions that give the same value for many times.
const COARSENING: [&str; 4] = ["date_bin", "date_part", "date_trunc", "to_date"];

pub(super) struct CellKeys {
    pub(super) schema: DFSchema,
    /// The columns that may be keys.
    coded: Vec<Column>,
    pub(super) exprs: Vec<Expr>,
}

/// Whether values that group together are the same to every expression. Floats are not: 0.0 and -0.0.
fn can_be_key(data_type: &DataType) -> bool {
    let values = value_type(data_type);
    !values.is_floating() && !values.is_nested() && !values.is_null()
}

impl CellKeys {
    pub(super) fn new(table: &WalkTable) -> Option<Self> {
        // The columns of cells have such names.
        if table.schema.fields().iter().any(|field| field.name().starts_with("__walkstore_")) {
            return None;
        }
        let fields = table.file_schema.fields().iter().chain(&table.location.partitions);
        let coded =
            fields.filter(|field| can_be_key(field.data_type()) && !table.uncoded.contains(field.name()));
        Some(Self {
            schema: DFSchema::try_from(Arc::clone(&table.schema)).ok()?,
            coded: coded.map(|field| Column::new_unqualified(field.name())).collect(),
            exprs: Vec::new(),
        })
    }

    pub(super) fn reads_codes(&self, expr: &Expr) -> bool {
        expr.column_refs().iter().any(|column| self.coded.contains(column))
    }

    /// How many of the columns of an expression are not keys yet, if they all could be.
    pub(super) fn lacks(&self, expr: &Expr) -> Option<usize> {
        let columns = expr.column_refs();
        let lacking = columns.iter().filter(|&&column| !self.exprs.contains(&Expr::Column(column.clone())));
        columns.iter().all(|column| self.coded.contains(column)).then(|| lacking.count())
    }

    /// An expression over the table as one over cells, with any keys added that it needs.
    pub(super) fn lift(&mut self, expr: Expr) -> Option<Expr> {
        let mut is_lifted = true;
        let lift = |expr: Expr| {
            let is_coded = self.lacks(&expr).is_some();
            let is_key = if is_coded { matches!(expr, Expr::Column(_)) } else { self.coarsens(&expr) };
            if is_key {
                return Ok(Transformed::new(self.key(expr), true, TreeNodeRecursion::Jump));
            }
            // A key is evaluated on every row, and a part of these may fail on the rows that it is spared.
            is_lifted &= is_coded || !(matches!(expr, Expr::Column(_)) || expr.short_circuits());
            Ok(Transformed::no(expr))
        };
        let lifted = expr.transform_down(lift).ok()?.data;
        is_lifted.then_some(lifted)
    }

    fn key(&mut self, expr: Expr) -> Expr {
        let position = position_in(&mut self.exprs, expr);
        ident(key_name(&self.exprs[position], position))
    }

    fn coarsens(&self, expr: &Expr) -> bool {
        let Ok(data_type) = expr.get_type(&self.schema) else { return false };
        let has_few_values = match expr {
            Expr::Column(_) => false,
            _ if matches!(data_type, DataType::Boolean | DataType::Date32) => true,
            Expr::Case(_) => true,
            Expr::ScalarFunction(call) => COARSENING.contains(&call.name()),
            Expr::BinaryExpr(BinaryExpr { op: Operator::Modulo | Operator::Divide, right, .. }) => {
                right.as_literal().is_some()
            }
            _ => false,
        };
        has_few_values && can_be_key(&data_type)
    }
}

/// Where an item is in a list, to which it is added if it is new.
pub(super) fn position_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|own| *own == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
