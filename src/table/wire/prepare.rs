//! Rewrites a client's plan into one that arrives at the scheduler with its meaning intact.

use std::sync::Arc;

use datafusion::catalog::{MemTable, Session};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{TableReference, plan_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::expr::NullTreatment;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableSource};
use datafusion_proto::logical_plan::AsLogicalPlan;
use datafusion_proto::protobuf::LogicalPlanNode;

use super::copy::carry_options;
use super::logical::LogicalCodec;
use super::rows::read_rows;
use crate::table::functions::sequence::Answer;

/// The plan to encode. It is good for nothing else, as its schemas keep the tables' old names.
pub(crate) async fn prepare(plan: &LogicalPlan, session: &dyn Session) -> Result<LogicalPlan> {
    let mut read = Vec::new();
    for TableScan { table_name, source, .. } in unsendable_scans(plan)? {
        let rows = read_rows(&table_name, source_as_provider(&source)?.as_ref(), session).await?;
        read.push([source, provider_as_source(Arc::new(rows))]);
    }
    let plan = rewrite(plan, &read, session.config_options())?;
    // Ballista would report a plan that cannot be sent as an internal error, with its cause in `Debug` form.
    encode(&plan).map(|()| plan)
}

/// `read` has the rows that stand in for each table that cannot be sent.
fn rewrite(
    plan: &LogicalPlan,
    read: &[[Arc<dyn TableSource>; 2]],
    config: &ConfigOptions,
) -> Result<LogicalPlan> {
    let rewrite_step = |mut step| {
        match &mut step {
            LogicalPlan::TableScan(scan) => {
                rename(&mut scan.table_name);
                if let Some([_, rows]) = read.iter().find(|[source, _]| Arc::ptr_eq(source, &scan.source)) {
                    (scan.source, scan.filters) = (Arc::clone(rows), Vec::new());
                } else if let Some(mut answer) = answer_of(scan) {
                    answer.source.plan = rewrite(&answer.source.plan, read, config)?;
                    scan.source = provider_as_source(Arc::new(answer));
                }
            }
            LogicalPlan::SubqueryAlias(alias) => rename(&mut alias.alias),
            LogicalPlan::Copy(copy) => carry_options(copy)?,
            LogicalPlan::Dml(change) if source_as_provider(&change.target)?.is::<MemTable>() => {
                let name = &change.table_name;
                return plan_err!("table {name} exists only in this process, so a cluster cannot change it");
            }
            _ => {}
        }
        step.apply_expressions(|expr| expr.apply(|expr| refuse_lossy(expr, config)))?;
        Ok(Transformed::yes(step.map_expressions(|expr| expr.transform(rename_alias)).data()?))
    };
    plan.clone().transform_up_with_subqueries(rewrite_step).data()
}

fn answer_of(scan: &TableScan) -> Option<Answer> {
    source_as_provider(&scan.source).ok()?.downcast_ref().cloned()
}

fn encode(plan: &LogicalPlan) -> Result<()> {
    match LogicalPlanNode::try_from_logical_plan(plan, &LogicalCodec::new()) {
        Err(DataFusionError::Context(_, cause)) => Err(*cause),
        other => other.map(drop),
    }
}

/// Fails on an expression that would mean something else on an executor.
fn refuse_lossy(expr: &Expr, config: &ConfigOptions) -> Result<TreeNodeRecursion> {
    match expr {
        Expr::WindowFunction(call) if call.params.null_treatment == Some(NullTreatment::IgnoreNulls) => {
            plan_err!("a cluster cannot run {} with IGNORE NULLS over a window", call.fun.name())
        }
        // Executors know a function by its name, without the settings that it was made with.
        Expr::ScalarFunction(call)
            if config.execution.time_zone.is_some()
                && call.func.inner().with_updated_config(config).is_some() =>
        {
            plan_err!("a cluster cannot run {} while a time zone is set", call.name())
        }
        _ => Ok(TreeNodeRecursion::Continue),
    }
}

/// The scans of tables that have no message of their own, and that took over no filter. An [`Answer`] never does.
fn unsendable_scans(plan: &LogicalPlan) -> Result<Vec<TableScan>> {
    let mut scans = Vec::new();
    plan.apply_with_subqueries(|step| {
        if let LogicalPlan::TableScan(scan) = step
            && (scan.filters.is_empty() || answer_of(scan).is_some())
            && encode(step).is_err()
        {
            scans.push(scan.clone());
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(scans)
}

/// A column travels with its table's name as text, which is parsed on arrival: a column of `'log.walk'` becomes
/// one of table `walk` in schema `log`. So the table takes the name that its columns will have.
fn rename(table: &mut TableReference) {
    *table = TableReference::parse_str_normalized(&table.to_string(), true);
}

fn rename_alias(mut expr: Expr) -> Result<Transformed<Expr>> {
    if let Expr::Alias(alias) = &mut expr {
        alias.relation.iter_mut().for_each(rename);
    }
    Ok(Transformed::yes(expr))
}
