//! Takes a logical plan through the corrections, before and after DataFusion gives operands a common type.

use datafusion::common::DFSchema;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::{FunctionRewrite, NamePreserver};
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::AnalyzerRule;

use super::time::{comparisons, date_parts, extremes, far_dates, groups, instants, sorts};
use super::{casts, float_extremes, scope, text_constants, top_groups};

/// The corrections that must tell the casts that a user wrote from those that DataFusion adds, or that come too
/// late after those. DataFusion shows them one expression at a time, so they apply to every statement.
#[derive(Debug)]
pub(super) struct BeforeCoercion;

impl FunctionRewrite for BeforeCoercion {
    fn name(&self) -> &str {
        "walkstore_corrections_before_coercion"
    }

    fn rewrite(&self, mut expr: Expr, schema: &DFSchema, _: &ConfigOptions) -> Result<Transformed<Expr>> {
        let is_changed = far_dates::count_in_microseconds(&mut expr)
            | text_constants::keep_digits(&mut expr, schema)
            | instants::keep_in_comparison(&mut expr, schema)
            | sorts::range_by_length(&mut expr, schema)?;
        Ok(Transformed::new_transformed(expr, is_changed))
    }
}

/// Corrects the query of a `CREATE VIEW`, which DataFusion coerces before any rule of the session sees it.
#[cfg(feature = "cli")]
pub(super) fn before_it_is_kept(plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
    use datafusion::logical_expr::DdlStatement;
    use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;

    if !matches!(plan, LogicalPlan::Ddl(DdlStatement::CreateView(_))) {
        return Ok(plan);
    }
    ApplyFunctionRewrites::new(vec![std::sync::Arc::new(BeforeCoercion)]).analyze(plan, options)
}

/// The corrections that read the types of operands. None changes the name or the type of a result.
#[derive(Debug)]
pub(super) struct AfterCoercion;

impl AnalyzerRule for AfterCoercion {
    fn name(&self) -> &str {
        // Programs may remove the rule by this name.
        "walkstore_keep_casts"
    }

    fn analyze(&self, plan: LogicalPlan, options: &ConfigOptions) -> Result<LogicalPlan> {
        let is_in_scope = scope::includes(&plan, options)?;
        let mut is_changed = false;
        let correct = |step: LogicalPlan| {
            let step = if is_in_scope { correct_step(step)? } else { hide_casts(step)? };
            is_changed |= step.transformed;
            // A corrected column may be nullable where the old one was not.
            if is_changed { step.data.recompute_schema().map(Transformed::yes) } else { Ok(step) }
        };
        plan.transform_up_with_subqueries(correct).data()
    }
}

fn correct_step(mut step: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = input_schema(&step)?;
    let inputs = Vec::from_iter(step.inputs().into_iter().cloned());
    let is_changed = comparisons::in_join_keys(&mut step)
        | sorts::in_step(&mut step, &schema)
        | top_groups::sort_by_two_keys(&mut step)?;
    let correct = |mut expr: Expr| {
        let is_changed = comparisons::in_expr(&mut expr, &schema)?
            | instants::keep_in_cast(&mut expr, &schema, &inputs)
            | extremes::by_length(&mut expr, &schema)?
            | float_extremes::in_total_order(&mut expr, &schema)
            | sorts::in_expr(&mut expr, &schema)
            | date_parts::keep_fractions(&mut expr, &schema)?;
        Ok(Transformed::new_transformed(expr, is_changed))
    };
    // Casts are hidden last, as the other corrections look through them.
    let hide =
        |expr| casts::hide_lossy(expr, &schema).transform_data(|expr| Ok(casts::hide_finer(expr, &schema)));
    let mut step = rewrite_exprs(step, |expr| expr.transform_down_up(correct, hide))?;
    step.transformed |= is_changed;
    step.transform_data(groups::by_length)
}

/// The one correction of this pass that a host's own queries get.
fn hide_casts(step: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = input_schema(&step)?;
    rewrite_exprs(step, |expr| expr.transform_up(|expr| Ok(casts::hide_lossy(expr, &schema))))
}

/// The columns that a step's expressions can read.
fn input_schema(step: &LogicalPlan) -> Result<DFSchema> {
    match step {
        LogicalPlan::TableScan(scan) if !scan.filters.is_empty() => {
            DFSchema::try_from_qualified_schema(scan.table_name.clone(), &scan.source.schema())
        }
        _ => Ok(merge_schema(&step.inputs())),
    }
}

/// Rewrites each expression of a step. They keep their names, by which the steps above know them.
fn rewrite_exprs(
    step: LogicalPlan,
    rewrite: impl Fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&step);
    let keep_name = |expr: Expr| {
        let name = names.save(&expr);
        let rewritten = rewrite(expr)?;
        Ok(if rewritten.transformed { rewritten.update_data(|expr| name.restore(expr)) } else { rewritten })
    };
    step.map_expressions(|expr| match expr {
        Expr::Column(_) => Ok(Transformed::no(expr)),
        Expr::GroupingSet(_) => expr.map_children(keep_name),
        _ => keep_name(expr),
    })
}
