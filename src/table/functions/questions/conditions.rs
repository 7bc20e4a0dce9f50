//! The conditions of a call, which become columns of its input.

use arrow::datatypes::DataType;
use datafusion::common::plan_err;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};

use crate::array::value_type;

/// Boolean expressions over a source's columns, each once. A step names them by their positions.
#[derive(Clone, Debug, Default)]
pub(super) struct Conditions(Vec<Expr>);

impl Conditions {
    /// Checks a condition, and returns its number.
    pub(super) fn add(&mut self, condition: Expr, source: &LogicalPlan) -> Result<usize> {
        let shown = condition.human_display().to_string();
        condition.apply(|part| {
            let kind = match part {
                Expr::AggregateFunction(_) => "an aggregate",
                Expr::WindowFunction(_) => "a window function",
                Expr::Unnest(_) => "unnest",
                // DataFusion can plan these only in a filter.
                Expr::InSubquery(_) | Expr::Exists(_) | Expr::SetComparison(_) => {
                    "IN, ANY, ALL or EXISTS with a subquery"
                }
                Expr::OuterReferenceColumn(..) => "a column of the query around the call",
                _ => return Ok(TreeNodeRecursion::Continue),
            };
            plan_err!("a condition cannot have {kind}, as {shown} does; make that a column of the source")
        })?;
        // A projection finds the columns that it names, and its type.
        let checked = LogicalPlanBuilder::from(source.clone()).project([condition])?.build()?;
        let data_type = checked.schema().field(0).data_type();
        if !matches!(value_type(data_type), DataType::Boolean | DataType::Null) {
            return plan_err!(
                "a step must be a label or a condition, but {shown} is {data_type}, not true or false"
            );
        }
        let condition = checked.expressions().swap_remove(0).unalias();
        let known = self.0.iter().position(|other| *other == condition && !condition.is_volatile());
        Ok(known.unwrap_or_else(|| {
            self.0.push(condition);
            self.0.len() - 1
        }))
    }

    /// A condition as a column of the input.
    pub(super) fn column(&self, number: usize) -> Expr {
        self.0[number].clone().alias(format!("__walkstore_condition_{number}"))
    }
}
