//! Plans the columns and the conditions that a question reads of its source.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;

use super::conditions::Conditions;
use super::constants::corrected;
use super::source::CallSource;
use crate::file::ARRIVAL;
use crate::log::{InputColumns, Role};
use crate::schema::essence;
use crate::table::WalkTable;
use crate::table::lineage::{LogColumns, find_log, keep_order, mark_interleaved, with_arrivals};
use crate::table::scan::WalkScan;

/// The name of the row numbers of a table that has none of its own.
const NUMBERS: &str = "__walkstore_row";

/// A plan whose partitions follow each other in the source's order, and where it has each role.
pub(super) async fn plan_source(
    source: &CallSource,
    conditions: &Conditions,
    roles: Vec<Role>,
    filters: &[Expr],
    session: &dyn Session,
) -> Result<(Arc<dyn ExecutionPlan>, InputColumns)> {
    let reads_numbers = roles.contains(&Role::Number);
    let stored = roles.iter().filter_map(|&role| Some((role, role.column(&source.columns)?)));
    let mut columns = InputColumns(stored.collect());
    let conditions = Vec::from_iter(roles.iter().filter_map(|&role| match role {
        Role::Condition(number) => Some((role, conditions.column(number))),
        _ => None,
    }));
    let interleaved = interleaved_source(source, session).await?;
    let table = source.table().filter(|_| conditions.is_empty());
    if let Some(mut table) = table.as_deref().and_then(WalkTable::behind) {
        if reads_numbers {
            table = if table.row_id.is_some() { table } else { table.with_row_id(NUMBERS)? };
            columns.0.push((Role::Number, table.schema.fields().len() - 1));
        }
        if interleaved.is_some() {
            table = table.with_arrivals();
            columns.0.push((Role::Arrival, table.schema.fields().len() - 1));
        }
        let outputs = columns.narrow();
        return Ok((table.scan(session, Some(&outputs), filters, None).await?, columns));
    }
    let serial = corrected(session).map(serial);
    let session = serial.as_ref().map_or(session, |state| state);
    let outputs = columns.narrow();
    if let Some(table) = table {
        return Ok((table.scan(session, Some(&outputs), &[], None).await?, columns));
    }

    let expected = source.schema.project(&outputs)?;
    let mut outputs = Vec::from_iter(outputs.into_iter().map(|column| source.column(column)));
    for (role, condition) in conditions {
        columns.0.push((role, outputs.len()));
        outputs.push(condition);
    }
    let mut rows = source.plan.clone();
    if let Some(marked) = interleaved {
        // Where arrivals cannot be passed on, the rows are sorted by them.
        let numbered = with_arrivals(&marked)?;
        if numbered.is_some() {
            columns.0.push((Role::Arrival, outputs.len()));
            outputs.push(ident(ARRIVAL));
        }
        rows = numbered.unwrap_or(marked);
    }
    // A filter would change the numbers of the rows.
    let mut filters = filters.iter().filter(|_| !reads_numbers).cloned();
    let query = filters.try_fold(LogicalPlanBuilder::from(rows), LogicalPlanBuilder::filter)?;
    // A join follows the order of the table that the first of these comes from.
    let leads = Vec::from_iter(
        [Role::Time, Role::By(0), Role::State].into_iter().filter_map(|role| columns.of(role)),
    );
    let plan = session.create_physical_plan(&keep_order(query.project(outputs)?.build()?, &leads)?).await?;
    check_types(&expected, &plan.schema())?;
    Ok((as_one_scan(&plan)?.map_or(plan, WalkScan::into_plan), columns))
}

/// The source with its logs marked, if the call follows the entities of a log whose partitions share them.
async fn interleaved_source(source: &CallSource, session: &dyn Session) -> Result<Option<LogicalPlan>> {
    let Some(marked) = mark_interleaved(&source.plan, session).await? else { return Ok(None) };
    let columns = &source.columns;
    let follows = |found: LogColumns| {
        columns.by.iter().any(|key| found.entity.contains(key))
            && (found.log.time.is_none() || columns.time.is_some_and(|time| found.time.contains(&time)))
    };
    Ok(find_log(&source.plan, vec![columns.state], session).await?.is_some_and(follows).then_some(marked))
}

/// A question would misread values of other types than those that it was prepared for.
fn check_types(expected: &Schema, planned: &Schema) -> Result<()> {
    for (expected, planned) in expected.fields().iter().zip(planned.fields()) {
        let name = expected.name();
        let expected = essence(expected.data_type());
        let planned = essence(planned.data_type());
        if !DFSchema::datatype_is_logically_equal(expected, planned) {
            return plan_err!(
                "the source's column {name:?} seemed to be {expected}, but is {planned}; cast it"
            );
        }
    }
    Ok(())
}

/// The session, with no step that deals rows out to threads and so loses their order.
fn serial(mut state: SessionState) -> SessionState {
    state.config_mut().options_mut().execution.target_partitions = 1;
    state
}

/// The plan as one scan, if it only computes columns of one. They are then computed on labels and runs, and its files can
/// still be merged.
fn as_one_scan(plan: &Arc<dyn ExecutionPlan>) -> Result<Option<WalkScan>> {
    let Some(projection) = plan.downcast_ref::<ProjectionExec>() else {
        return Ok(WalkScan::behind(plan.as_ref()).filter(|scan| scan.is_plain()).cloned());
    };
    as_one_scan(projection.input())?.map_or(Ok(None), |scan| scan.computing(projection.projection_expr()))
}
