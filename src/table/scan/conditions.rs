//! Rewrites and evaluates the expressions of a scan.

use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{Column, LambdaExpr, lit};
use datafusion::physical_expr::utils::collect_columns;

use crate::log::trues;

pub(crate) type PhysicalRef = Arc<dyn PhysicalExpr>;

fn replace_columns(expr: &PhysicalRef, by: impl Fn(&Column) -> Option<PhysicalRef>) -> Result<PhysicalRef> {
    let replace = |expr: PhysicalRef| {
        Ok(expr.downcast_ref().and_then(&by).map_or(Transformed::no(expr), Transformed::yes))
    };
    Arc::clone(expr).transform_up(replace).data()
}

/// The expression with a literal in place of each column that has only one value.
pub(crate) fn with_constants<'a>(
    expr: &PhysicalRef,
    value_of: impl Fn(&Column) -> Option<&'a ScalarValue>,
) -> Result<PhysicalRef> {
    replace_columns(expr, |column| value_of(column).cloned().map(lit))
}

/// The columns that expressions read, in ascending order.
pub(super) fn columns_of<'a>(exprs: impl IntoIterator<Item = &'a PhysicalRef>) -> Vec<usize> {
    let mut columns: Vec<usize> =
        exprs.into_iter().flat_map(collect_columns).map(|column| column.index()).collect();
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// The expression over batches of only these columns, which ascend and include its own.
pub(super) fn over_columns(expr: &PhysicalRef, columns: &[usize]) -> Result<PhysicalRef> {
    replace_columns(expr, |column| {
        Some(Arc::new(Column::new(column.name(), columns.binary_search(&column.index()).ok()?)))
    })
}

/// The value of an expression that reads no column, unless it fails.
pub(super) fn constant_value(expr: &PhysicalRef) -> Option<ScalarValue> {
    if !collect_columns(expr).is_empty() {
        return None;
    }
    let one_row = RecordBatchOptions::new().with_row_count(Some(1));
    let batch = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row).ok()?;
    ScalarValue::try_from_array(&expr.evaluate(&batch).ok()?.into_array(1).ok()?, 0).ok()
}

/// Whether a condition holds, if it is the same for all rows.
pub(super) fn truth(condition: &PhysicalRef) -> Option<bool> {
    Some(constant_value(condition)?.cast_to(&DataType::Boolean).ok()? == ScalarValue::from(true))
}

pub(crate) fn is_never_true(condition: &PhysicalRef) -> bool {
    truth(condition) == Some(false)
}

/// Those of the `selected` rows of a batch for which a condition is true.
pub(crate) fn evaluate(
    condition: &PhysicalRef,
    batch: &RecordBatch,
    selected: BooleanBuffer,
) -> Result<BooleanBuffer> {
    if selected.count_set_bits() == 0 {
        return Ok(selected);
    }
    let selected = BooleanArray::new(selected, None);
    let results = condition.evaluate_selection(batch, &selected)?.into_array(batch.num_rows())?;
    Ok(selected.values() & &trues(&results)?)
}

/// Whether an expression has a lambda, whose variables are numbered after the columns that it was planned over.
pub(super) fn has_lambda(expr: &PhysicalRef) -> bool {
    expr.exists(|expr| Ok(expr.is::<LambdaExpr>())).unwrap_or(true)
}
