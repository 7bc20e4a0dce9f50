//! Sees the input of an aggregate as expressions and filters over one table.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, TableReference};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, LogicalPlan, Volatility, ident};

use crate::table::provider::table::{WalkTable, is_pure};

/// Putting projections inside each other can double an expression at each step. None may get more nodes than this.
const MOST_NODES: usize = 2_000;

/// Its expressions name the table's columns without a qualifier.
pub(super) struct AggregateInput {
    pub(super) table: WalkTable,
    pub(super) name: TableReference,
    pub(super) filters: Vec<Expr>,
    outputs: Vec<Expr>,
}

impl AggregateInput {
    /// What a plan is, if it only works row by row on a walk table.
    pub(super) fn of(plan: &LogicalPlan) -> Option<Self> {
        match plan {
            LogicalPlan::TableScan(scan) if scan.fetch.is_none() && scan.filters.iter().all(is_settled) => {
                Some(Self {
                    table: WalkTable::behind(source_as_provider(&scan.source).ok()?.as_ref())?,
                    name: scan.table_name.clone(),
                    filters: scan.filters.iter().cloned().map(unnormalize_col).collect(),
                    outputs: scan.projected_schema.fields().iter().map(|field| ident(field.name())).collect(),
                })
            }
            LogicalPlan::SubqueryAlias(alias) => Self::of(&alias.input),
            LogicalPlan::Filter(filter) => {
                let mut input = Self::of(&filter.input)?;
                input.filters.push(input.inline(&filter.predicate, filter.input.schema())?);
                Some(input)
            }
            LogicalPlan::Projection(projection) => {
                let input = Self::of(&projection.input)?;
                let outputs =
                    projection.expr.iter().map(|expr| input.inline(expr, projection.input.schema()));
                Some(Self { outputs: outputs.collect::<Option<_>>()?, ..input })
            }
            _ => None,
        }
    }

    /// An expression over its outputs, which have this schema, as one over the table.
    pub(super) fn inline(&self, expr: &Expr, schema: &DFSchema) -> Option<Expr> {
        let mut nodes = 0;
        let replace = |expr: Expr| match expr {
            Expr::Column(column) => {
                let output = &self.outputs[schema.index_of_column(&column)?];
                output.apply(|_| {
                    nodes += 1;
                    Ok(TreeNodeRecursion::Continue)
                })?;
                Ok(Transformed::yes(output.clone()))
            }
            // An alias's metadata can change what a function makes of its value.
            Expr::Alias(alias) if alias.metadata.is_none() => Ok(Transformed::yes(*alias.expr)),
            other => Ok(Transformed::no(other)),
        };
        let inlined = is_settled(expr).then(|| expr.clone().transform_up(replace))?.ok()?.data;
        (nodes <= MOST_NODES).then_some(inlined)
    }
}

/// Whether an expression needs nothing more from the planner, which will not see it again.
fn is_settled(expr: &Expr) -> bool {
    let is_open = |expr: &Expr| {
        Ok(match expr {
            Expr::Placeholder(_) | Expr::ScalarVariable(..) => true,
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            _ => false,
        })
    };
    is_pure(expr) && expr.exists(is_open).is_ok_and(|found| !found)
}
