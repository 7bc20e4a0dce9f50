//! Finds the entity and the time of a log among the columns of a query over it.

use datafusion::catalog::Session;
use datafusion::common::{Column, JoinType};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, TableScan};
use futures::future::BoxFuture;

use super::{origins, outputs};
use crate::file::LogKeys;
use crate::table::WalkTable;
use crate::table::provider::declared_log::DeclaredLog;

/// Where a query has the keys of a log. It may have a key several times, or leave it out.
pub(crate) struct LogColumns {
    pub(crate) log: LogKeys,
    pub(crate) entity: Vec<usize>,
    pub(crate) time: Vec<usize>,
    /// Whether an expression, such as a cast, has taken the name and the place of the time.
    pub(crate) is_time_computed: bool,
    /// Whether the states come from a table that is joined with the log.
    pub(crate) lacks_states: bool,
}

/// The log whose rows a plan passes on, if there is one. Of several, it is the one that `states` are made of.
pub(crate) fn find_log<'a>(
    plan: &'a LogicalPlan,
    states: Vec<usize>,
    session: &'a dyn Session,
) -> BoxFuture<'a, Result<Option<LogColumns>>> {
    Box::pin(async move {
        if let LogicalPlan::TableScan(scan) = plan {
            return of_table(scan, session).await;
        }
        let mut logs = Vec::new();
        let has_states = |input: &LogicalPlan| !origins(plan, &states, input).is_empty();
        for (side, input) in plan.inputs().into_iter().enumerate() {
            if let Some(mut found) = find_log(input, origins(plan, &states, input), session).await? {
                found.lacks_states |= !has_states(input) && plan.inputs().into_iter().any(has_states);
                logs.push(found.passed_on(plan, side));
            }
        }
        logs.sort_by_key(|found| (found.lacks_states, found.entity.is_empty()));
        Ok(match plan {
            LogicalPlan::Union(_) => logs.into_iter().reduce(LogColumns::agreed),
            _ => logs.into_iter().next(),
        })
    })
}

async fn of_table(scan: &TableScan, session: &dyn Session) -> Result<Option<LogColumns>> {
    let Ok(table) = source_as_provider(&scan.source) else { return Ok(None) };
    let log = match WalkTable::behind(table.as_ref()) {
        Some(table) => table.log(session).await?,
        None => table.downcast_ref::<DeclaredLog>().map(|table| table.log.clone()),
    };
    let position = |name: &String| scan.projected_schema.as_arrow().index_of(name).ok();
    Ok(log.map(|log| LogColumns {
        entity: Vec::from_iter(position(&log.entity)),
        time: Vec::from_iter(log.time.as_ref().and_then(position)),
        log,
        is_time_computed: false,
        lacks_states: false,
    }))
}

impl LogColumns {
    /// The keys among the columns of a step, given where its input on some side has them.
    fn passed_on(self, step: &LogicalPlan, side: usize) -> Self {
        if matches!(step, LogicalPlan::SubqueryAlias(_) | LogicalPlan::Union(_)) {
            return self;
        }
        let input = step.inputs()[side].schema();
        let names =
            |key: &[usize]| Vec::from_iter(key.iter().map(|&column| input.qualified_field(column).into()));
        let or_namesake = |copies: Vec<usize>, key: &[usize]| match copies[..] {
            [] => Vec::from_iter(namesake(step, &names(key))),
            _ => copies,
        };
        let times = copies(step, side, names(&self.time));
        Self {
            entity: or_namesake(copies(step, side, names(&self.entity)), &self.entity),
            is_time_computed: self.is_time_computed || times.is_empty(),
            time: or_namesake(times, &self.time),
            ..self
        }
    }

    /// The keys of a union with another log. A key that the two have in different columns is no key of it.
    fn agreed(mut self, other: Self) -> Self {
        self.entity.retain(|column| other.entity.is_empty() || other.entity.contains(column));
        self.time.retain(|column| other.time.is_empty() || other.time.contains(column));
        self
    }
}

/// The columns of a step that hold a key's values. The key has these names in the input on some side.
fn copies(step: &LogicalPlan, side: usize, mut names: Vec<Column>) -> Vec<usize> {
    if let Some(outputs) = outputs(step) {
        let position = |name| outputs.iter().position(|output| unaliased(output).try_as_col() == Some(name));
        return names.iter().filter_map(position).collect();
    }
    for (left, right) in equalities(step, side) {
        for (one, other) in [(left, right), (right, left)] {
            if names.contains(one) && !names.contains(other) {
                names.push(other.clone());
            }
        }
    }
    names.iter().filter_map(|name| step.schema().maybe_index_of_column(name)).collect()
}

/// The expression that a step gives the name of a key. Another table's column of that name does not count.
fn namesake(step: &LogicalPlan, names: &[Column]) -> Option<usize> {
    let column = names.iter().find_map(|name| step.schema().index_of_column_by_name(None, &name.name))?;
    outputs(step)?[column].try_as_col().is_none().then_some(column)
}

fn unaliased(expr: &Expr) -> &Expr {
    if let Expr::Alias(alias) = expr { unaliased(&alias.expr) } else { expr }
}

/// The pairs of columns that are equal wherever a step passes on a row of its input on some side.
fn equalities(step: &LogicalPlan, side: usize) -> Vec<(&Column, &Column)> {
    let (keys, condition) = match step {
        LogicalPlan::Filter(filter) => (&[][..], Some(&filter.predicate)),
        LogicalPlan::Join(join) => match (join.join_type, side) {
            (JoinType::Inner, _) | (JoinType::Left, 1) | (JoinType::Right, 0) => {
                (&join.on[..], join.filter.as_ref())
            }
            _ => return Vec::new(),
        },
        _ => return Vec::new(),
    };
    let conditions =
        condition.into_iter().flat_map(split_conjunction).filter_map(|condition| match condition {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => Some((&**left, &**right)),
            _ => None,
        });
    let pairs = keys.iter().map(|(left, right)| (left, right)).chain(conditions);
    pairs.filter_map(|(left, right)| column_of(left).zip(column_of(right))).collect()
}

/// The column that is compared. In a view, DataFusion has already cast it to the type of the other.
fn column_of(operand: &Expr) -> Option<&Column> {
    if let Expr::Cast(cast) = operand { column_of(&cast.expr) } else { operand.try_as_col() }
}
