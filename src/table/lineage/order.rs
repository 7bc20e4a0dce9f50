//! Keeps the order of a query's rows through the steps that would lose it.
//!
//! DataFusion's joins, windows, groups and sorts shuffle rows that tie, which would change the paths of entities that
//! have several rows at one time. So rows are numbered below those steps, and put back in order above them.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::functions_aggregate::min_max::min;
use datafusion::functions_window::row_number::row_number;
use datafusion::logical_expr::{
    Aggregate, Distinct, DistinctOn, Expr, ExprFunctionExt, Join, LogicalPlan, LogicalPlanBuilder, SortExpr,
    TableScan, Union, ident, lit,
};

use super::arrivals::walk_table;
use super::origins;
use crate::file::ARRIVAL;
use crate::table::WalkTable;
use crate::table::provider::declared_log::DeclaredLog;

/// A plan that is yet to be optimized, with its rows in the order of its tables or of its sorts.
///
/// A join follows the side that the first of `leads` comes from, or the next if that comes from both. Unless its
/// tables are walk tables or logs, the plan must be run in one partition.
pub(crate) fn keep_order(plan: LogicalPlan, leads: &[usize]) -> Result<LogicalPlan> {
    if !plan.exists(loses_order)? {
        return Ok(plan);
    }
    let leads = Vec::from_iter(leads.iter().map(|&lead| vec![lead]));
    Numberer::default().restore(plan, &leads)
}

/// The same for a query of one walk table, as if that were sorted by some of its columns.
pub(crate) fn keep_order_by(plan: LogicalPlan, table_keys: Vec<String>) -> Result<LogicalPlan> {
    Numberer { table_keys, ..Numberer::default() }.restore(plan, &[])
}

fn loses_order(step: &LogicalPlan) -> Result<bool> {
    use LogicalPlan::*;
    Ok(match step {
        Sort(_) | Window(_) | Join(_) | Aggregate(_) | Distinct(_) => true,
        TableScan(scan) if walk_table(scan).is_some_and(|table| table.interleaved_log.is_some()) => true,
        Limit(_) => step.exists(|below| Ok(matches!(below, Union(_))))?,
        // A subquery becomes a join.
        _ => step.expressions().iter().any(has_subquery),
    })
}

fn has_subquery(expr: &Expr) -> bool {
    use Expr::*;
    let is_one =
        |part: &Expr| Ok(matches!(part, Exists(_) | InSubquery(_) | ScalarSubquery(_) | SetComparison(_)));
    expr.exists(is_one).unwrap_or(true)
}

/// Whether rows must be numbered below a step. Numbers above it leave filters free to move down to the table.
fn needs_numbers_below(step: &LogicalPlan) -> Result<bool> {
    Ok(match step {
        LogicalPlan::TableScan(scan) => source_as_provider(&scan.source)
            .is_ok_and(|table| table.is::<DeclaredLog>() || WalkTable::behind(table.as_ref()).is_some()),
        LogicalPlan::Union(_) => true,
        _ => loses_order(step)?,
    })
}

/// For each column that a join may follow, the columns that it is made of.
type Leads = [Vec<usize>];

/// A plan with more columns, by which its rows sort into the order that they should have.
struct NumberedPlan {
    plan: LogicalPlan,
    keys: Vec<SortExpr>,
}

impl NumberedPlan {
    fn key_columns(&self) -> impl Iterator<Item = Expr> {
        self.keys.iter().map(|key| key.expr.clone())
    }
}

#[derive(Default)]
struct Numberer {
    /// The columns that order a walk table's rows before their numbers do.
    table_keys: Vec<String>,
    names_given: usize,
}

impl Numberer {
    fn restore(mut self, plan: LogicalPlan, leads: &Leads) -> Result<LogicalPlan> {
        let columns = plan.schema().columns();
        let NumberedPlan { plan, keys } = self.number(plan, leads)?;
        LogicalPlanBuilder::from(plan).sort(keys)?.project(columns)?.build()
    }

    fn new_name(&mut self) -> String {
        self.names_given += 1;
        format!("__walkstore_order_{}", self.names_given)
    }

    fn number(&mut self, plan: LogicalPlan, leads: &Leads) -> Result<NumberedPlan> {
        if !plan.exists(needs_numbers_below)? {
            return self.count(plan, Vec::new());
        }
        match &plan {
            LogicalPlan::TableScan(scan) => self.number_table(scan),
            LogicalPlan::Join(join) => self.number_join(&plan, join, leads),
            LogicalPlan::Union(union) => self.number_union(union, leads),
            _ if let [input] = plan.inputs()[..] => {
                let input = self.number(input.clone(), &leads_in(&plan, leads, input))?;
                self.number_step(plan, input)
            }
            _ => self.count(plan, Vec::new()),
        }
    }

    /// A step over its one input, which has been numbered.
    fn number_step(&mut self, step: LogicalPlan, input: NumberedPlan) -> Result<NumberedPlan> {
        let (plan, keys) = match step {
            LogicalPlan::Projection(projection) => {
                let outputs = Vec::from_iter(projection.expr.into_iter().chain(input.key_columns()));
                (LogicalPlanBuilder::from(input.plan).project(outputs)?.build()?, input.keys)
            }
            LogicalPlan::Sort(sort) => {
                let sorted = self.sort_first_by(input, sort.expr)?;
                let Some(rows) = sort.fetch else { return Ok(sorted) };
                let top =
                    LogicalPlanBuilder::from(sorted.plan).sort_with_limit(sorted.keys.clone(), Some(rows))?;
                (top.build()?, sorted.keys)
            }
            LogicalPlan::Limit(_) => {
                let sorted = LogicalPlanBuilder::from(input.plan).sort(input.keys.clone())?.build()?;
                (with_inputs(step, [sorted])?, input.keys)
            }
            LogicalPlan::Aggregate(aggregate) => {
                return self.group(input, aggregate.group_expr, aggregate.aggr_expr);
            }
            LogicalPlan::Distinct(Distinct::All(rows)) => {
                return self.group(
                    input,
                    rows.schema().columns().into_iter().map(Expr::Column).collect(),
                    Vec::new(),
                );
            }
            LogicalPlan::Distinct(Distinct::On(DistinctOn { on_expr, select_expr, sort_expr, .. })) => {
                let input = self.sort_first_by(input, sort_expr.unwrap_or_default())?;
                let outputs = select_expr.into_iter().chain(input.key_columns()).collect();
                let order = on_expr.iter().map(|key| key.clone().sort(true, false)).chain(input.keys.clone());
                let order = Some(order.collect());
                let distinct = DistinctOn::try_new(on_expr, outputs, order, Arc::new(input.plan))?;
                (LogicalPlan::Distinct(Distinct::On(distinct)), input.keys)
            }
            // The items of one list come together and in order.
            LogicalPlan::Unnest(_) => {
                let items = self.count(with_inputs(step, [input.plan])?, Vec::new())?;
                (items.plan, [input.keys, items.keys].concat())
            }
            _ => (with_inputs(step, [input.plan])?, input.keys),
        };
        Ok(NumberedPlan { plan, keys })
    }

    /// A walk table has numbers of its own, which hold however it is filtered or shared out.
    fn number_table(&mut self, scan: &TableScan) -> Result<NumberedPlan> {
        let Some(mut table) = WalkTable::behind(source_as_provider(&scan.source)?.as_ref()) else {
            return self.count(LogicalPlan::TableScan(scan.clone()), Vec::new());
        };
        if table.row_id.is_none() {
            table = table.with_row_id(&self.new_name())?;
        }
        let mut names = self.table_keys.clone();
        if let Some(log) = &table.interleaved_log {
            names = log.keys().cloned().chain([ARRIVAL.to_owned()]).collect();
            table = table.with_arrivals();
        }
        let keys = (names.iter().chain(table.row_id.iter().map(|field| field.name())))
            .map(|name| Expr::Column(Column::new(Some(scan.table_name.clone()), name)).sort(true, false));
        let keys = Vec::from_iter(keys);
        let source = provider_as_source(Arc::new(table));
        let rows = LogicalPlanBuilder::scan_with_filters(
            scan.table_name.clone(),
            source,
            None,
            scan.filters.clone(),
        )?;
        self.with_keys(rows.build()?, scan.projected_schema.columns(), keys)
    }

    /// Both sides are numbered, since a row of the leading one may be joined with many of the other.
    fn number_join(&mut self, step: &LogicalPlan, join: &Join, leads: &Leads) -> Result<NumberedPlan> {
        let mut side = |input: &LogicalPlan, gives_columns: bool| match gives_columns && !is_lateral(input) {
            true => self.number(input.clone(), &leads_in(step, leads, input)),
            false => Ok(NumberedPlan { plan: input.clone(), keys: Vec::new() }),
        };
        let left = side(&join.left, !matches!(join.join_type, JoinType::RightSemi | JoinType::RightAnti))?;
        let right = side(&join.right, !matches!(join.join_type, JoinType::LeftSemi | JoinType::LeftAnti))?;
        let is_from_the_right = |lead: &Vec<usize>| {
            let [is_left, is_right] =
                [&join.left, &join.right].map(|side| !origins(step, lead, side).is_empty());
            (is_left != is_right).then_some(is_right)
        };
        let keys = match leads.iter().find_map(is_from_the_right) {
            Some(true) => [right.keys, left.keys],
            _ => [left.keys, right.keys],
        };
        Ok(NumberedPlan { plan: with_inputs(step.clone(), [left.plan, right.plan])?, keys: keys.concat() })
    }

    fn number_union(&mut self, union: &Union, leads: &Leads) -> Result<NumberedPlan> {
        let names = [self.new_name(), self.new_name()];
        let mut branches = Vec::new();
        for (position, branch) in (0u64..).zip(&union.inputs) {
            let numbered = self.number(LogicalPlan::clone(branch), leads)?;
            let NumberedPlan { plan, keys } = self.count(numbered.plan, numbered.keys)?;
            let columns = branch.schema().columns().into_iter().map(Expr::Column);
            let keys = [lit(position).alias(&names[0]), keys[0].expr.clone().alias(&names[1])];
            branches.push(Arc::new(LogicalPlanBuilder::from(plan).project(columns.chain(keys))?.build()?));
        }
        let rows = LogicalPlan::Union(Union::try_new_with_loose_types(branches)?);
        let keys = Vec::from(names.map(|name| ident(name).sort(true, false)));
        Ok(NumberedPlan { plan: rows, keys })
    }

    /// A group comes where its first row did.
    fn group(
        &mut self,
        input: NumberedPlan,
        groups: Vec<Expr>,
        mut functions: Vec<Expr>,
    ) -> Result<NumberedPlan> {
        let input = self.count(input.plan, input.keys)?;
        let name = self.new_name();
        functions.push(min(input.keys[0].expr.clone()).alias(&name));
        let plan = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input.plan), groups, functions)?);
        Ok(NumberedPlan { plan, keys: vec![ident(name).sort(true, false)] })
    }

    /// Numbers rows in some order, or as they come if that is empty.
    fn count(&mut self, plan: LogicalPlan, order: Vec<SortExpr>) -> Result<NumberedPlan> {
        let name = self.new_name();
        let numbers = if order.is_empty() { row_number() } else { row_number().order_by(order).build()? };
        let plan = LogicalPlanBuilder::from(plan).window([numbers.alias(&name)])?.build()?;
        Ok(NumberedPlan { plan, keys: vec![ident(name).sort(true, false)] })
    }

    fn sort_first_by(&mut self, input: NumberedPlan, order: Vec<SortExpr>) -> Result<NumberedPlan> {
        let columns = input.plan.schema().columns();
        let sorted = self.with_keys(input.plan, columns, order)?;
        Ok(NumberedPlan { keys: [sorted.keys, input.keys].concat(), ..sorted })
    }

    /// Some columns of a plan, and a new one for each key.
    fn with_keys(
        &mut self,
        plan: LogicalPlan,
        columns: Vec<Column>,
        mut keys: Vec<SortExpr>,
    ) -> Result<NumberedPlan> {
        let mut outputs = Vec::from_iter(columns.into_iter().map(Expr::Column));
        for key in &mut keys {
            let name = self.new_name();
            outputs.push(std::mem::replace(&mut key.expr, ident(&name)).alias(name));
        }
        Ok(NumberedPlan { plan: LogicalPlanBuilder::from(plan).project(outputs)?.build()?, keys })
    }
}

fn leads_in(step: &LogicalPlan, leads: &Leads, input: &LogicalPlan) -> Vec<Vec<usize>> {
    leads.iter().map(|lead| origins(step, lead, input)).collect()
}

/// Whether a side of a join reads the columns of the other. DataFusion could not plan that under a window.
fn is_lateral(side: &LogicalPlan) -> bool {
    side.exists(|step| Ok(matches!(step, LogicalPlan::Subquery(_)))).unwrap_or(true)
}

fn with_inputs<const N: usize>(step: LogicalPlan, inputs: [LogicalPlan; N]) -> Result<LogicalPlan> {
    let mut inputs = inputs.into_iter();
    step.map_children(|old| Ok(Transformed::yes(inputs.next().unwrap_or(old))))?.data.recompute_schema()
}
