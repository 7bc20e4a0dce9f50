//! Keeps a cast that drops digits in the comparisons that it is part of.
//!
//! DataFusion rewrites `CAST(price AS INT) = 2` as `price = 2.00`, which misses 2.50. It leaves casts of 256-bit
//! decimals alone, so this rule sends such a value through that type first.

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, TryCast, cast};
use datafusion::optimizer::AnalyzerRule;

use crate::table::folder::schema::scale_if_cut;

#[derive(Debug)]
pub(crate) struct KeepRoundingCasts;

impl AnalyzerRule for KeepRoundingCasts {
    fn name(&self) -> &str {
        "walkstore_keep_rounding_casts"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |plan: LogicalPlan| {
            let schema = merge_schema(&plan.inputs());
            plan.map_expressions(|expr| expr.transform_up(|expr| Ok(widened(expr, &schema))))
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

/// Casts have no part in an expression's name, so that stays as it is.
fn widened(mut outer: Expr, schema: &DFSchema) -> Transformed<Expr> {
    if let Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field }) = &mut outer
        && let Ok(from) = expr.get_type(schema)
        && let Some(scale) = scale_if_cut(&from, field.data_type())
    {
        **expr = cast(std::mem::take(&mut **expr), DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale));
        return Transformed::yes(outer);
    }
    Transformed::no(outer)
}
