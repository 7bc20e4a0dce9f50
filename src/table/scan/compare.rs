//! Compares times and long integers with a constant, in vector code.
//!
//! Arrow's kernels are built for every x86-64 processor, and the oldest cannot compare 64-bit lanes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::datatypes::DataType;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};

use super::conditions::PhysicalRef;
use crate::array::within;

/// A comparison of one column, as the values that pass it.
pub(super) struct Comparison {
    data_type: DataType,
    least: i64,
    most: i64,
}

impl Comparison {
    pub(super) fn of(expr: &PhysicalRef) -> Option<Self> {
        let binary = expr.downcast_ref::<BinaryExpr>().filter(|binary| binary.left().is::<Column>())?;
        let constant = binary.right().downcast_ref::<Literal>()?.value().to_array().ok()?;
        let data_type = constant.data_type().clone();
        if constant.is_null(0) || !matches!(data_type, DataType::Int64 | DataType::Timestamp(..)) {
            return None;
        }
        let value: i64 = constant.to_data().buffer(0)[0];
        let (least, most) = match binary.op() {
            Operator::Eq => (value, value),
            Operator::Lt => (i64::MIN, value.checked_sub(1)?),
            Operator::LtEq => (i64::MIN, value),
            Operator::Gt => (value.checked_add(1)?, i64::MAX),
            Operator::GtEq => (value, i64::MAX),
            _ => return None,
        };
        Some(Self { data_type, least, most })
    }

    /// Its result for each value, unless they are of another type than the constant.
    pub(super) fn evaluate(&self, values: &ArrayRef) -> Option<ArrayRef> {
        let data = (values.data_type() == &self.data_type).then(|| values.to_data())?;
        let passes = within(&data.buffer(0)[..data.len()], self.least, self.most);
        Some(Arc::new(BooleanArray::new(passes, values.nulls().cloned())))
    }
}
