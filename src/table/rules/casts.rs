//! Keeps a cast that changes values in the comparisons that it is part of.
//!
//! DataFusion rewrites `CAST(price AS INT) = 2` as `price = 2.00`, which misses 2.50, and it drops the shift of
//! `AT TIME ZONE` in the same way. It cannot see through 256-bit decimals or durations, so this rule sends such a
//! value through one of those. Casts have no part in an expression's name, so that stays as it is.

use arrow::datatypes::{DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Cast, Expr, ExprSchemable, LogicalPlan, TryCast, cast};
use datafusion::optimizer::AnalyzerRule;

use crate::table::folder::schema::{scale_if_cut, shifts_times};

#[derive(Debug)]
pub(crate) struct KeepCasts;

impl AnalyzerRule for KeepCasts {
    fn name(&self) -> &str {
        "walkstore_keep_casts"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewrite = |plan: LogicalPlan| {
            let schema = merge_schema(&plan.inputs());
            plan.map_expressions(|expr| expr.transform_up(|expr| Ok(hidden(expr, &schema))))
        };
        plan.transform_up_with_subqueries(rewrite).data()
    }
}

fn hidden(mut outer: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let (Expr::Cast(Cast { expr, field }) | Expr::TryCast(TryCast { expr, field })) = &mut outer else {
        return Transformed::no(outer);
    };
    let Ok(from) = expr.get_type(schema) else { return Transformed::no(outer) };
    if let Some(scale) = scale_if_cut(&from, field.data_type()) {
        **expr = cast(std::mem::take(&mut **expr), DataType::Decimal256(DECIMAL256_MAX_PRECISION, scale));
    } else if let to @ DataType::Timestamp(unit, _) = field.data_type().clone()
        && shifts_times(&from, &to)
    {
        outer =
            [DataType::Int64, DataType::Duration(unit), DataType::Int64, to].into_iter().fold(outer, cast);
    } else {
        return Transformed::no(outer);
    }
    Transformed::yes(outer)
}
