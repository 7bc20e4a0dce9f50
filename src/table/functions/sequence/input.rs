//! Plans how a question gets each entity's rows in order.

use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider};
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::ExecutionPlan;

use super::source::{Columns, Source};
use crate::sequence::{Asked, Question};
use crate::table::WalkTable;
use crate::table::config::Corrections;
use crate::table::lineage::{find_log, keep_order};
use crate::table::scan::{Piece, WalkScan};

/// The name of the row numbers of a table that has none of its own.
const NUMBERS: &str = "__walkstore_row";

/// How rows are brought into *lanes*: streams of whole entities, which can be read at the same time.
#[derive(Clone, Debug)]
pub(crate) enum Route {
    /// There is no entity and no time, so rows are taken as they come. Each partition of a [`WalkScan`] is a lane.
    AsStored,
    /// The files of a [`WalkScan`] are merged. A new lane starts at each of these entities.
    Merged(Vec<ScalarValue>),
    /// The rows are all read, and then sorted if they need it.
    Gathered,
}

#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    /// It has no time if that is needed neither for the answer nor for the order.
    pub(crate) columns: Columns,
    pub(crate) route: Route,
}

impl Input {
    /// The filters are over the source, and need not be applied.
    pub(super) async fn plan(
        source: &Source,
        asked: &Asked,
        filters: &[Expr],
        session: &dyn Session,
    ) -> Result<Self> {
        let (plan, columns) = read(source, asked, filters, session).await?;
        let keys = Vec::from_iter(columns.by.into_iter().chain(columns.time));
        let route = if keys.is_empty() { Route::AsStored } else { Route::Gathered };
        let Some(scan) = WalkScan::behind(plan.as_ref()).filter(|scan| scan.is_plain()) else {
            return Ok(Self { plan, columns, route });
        };
        // Rows that have no numbers are counted as they come, in one stream.
        if asked.reads_numbers() && columns.numbers.is_none() {
            return Ok(Self { plan: scan.joined().into_plan(), columns, route });
        }
        let (context, config) = (session.task_ctx(), session.config());
        if !keys.is_empty() && scan.can_merge_by(&keys) {
            // Programs may rely on the runs of a table that is no log coming in one stream.
            let is_shared = asked.question != Question::Runs || is_a_log(source, session).await;
            return Self::merged(scan.clone(), columns, asked, is_shared, &context).await;
        }
        let may_split =
            !keys.is_empty() || asked.only_looks_one_row_ahead() && scan.reading.filters.is_empty();
        let min_bytes = config.options().optimizer.repartition_file_min_size;
        let count = if may_split { config.target_partitions() } else { 1 };
        let mut scan = scan.split(count, min_bytes).unwrap_or_else(|| scan.joined());
        if keys.is_empty() {
            scan.partitions = with_next_rows(&scan.partitions).into();
        }
        Ok(Self { plan: scan.into_plan(), columns, route })
    }

    async fn merged(
        mut scan: WalkScan,
        mut columns: Columns,
        asked: &Asked,
        is_shared: bool,
        context: &TaskContext,
    ) -> Result<Self> {
        let starts = match columns.by.filter(|_| is_shared) {
            Some(by) => scan.lane_starts(by, context).await?,
            None => Vec::new(),
        };
        if let Some(time) = columns.time.filter(|_| !asked.reads_times())
            && let Some(pieces) = scan.pieces_by(time, context).await?
        {
            let outputs;
            (outputs, columns) = Columns { time: None, ..columns }.narrowed();
            let projection = ProjectionExprs::from_indices(&outputs, &*scan.reading.output_schema()?);
            scan = WalkScan::new(scan.reading.project(&projection)?, scan.store, pieces)?;
        }
        Ok(Self { plan: scan.into_plan(), columns, route: Route::Merged(starts) })
    }

    /// How many lanes can be asked for by number.
    pub(super) fn lanes(&self) -> usize {
        match &self.route {
            Route::AsStored => self.scan().map_or(1, |scan| scan.partitions.len()),
            Route::Merged(starts) => starts.len() + 1,
            Route::Gathered => 1,
        }
    }

    /// Its plan, if that is a scan whose partitions are stretches of the table.
    pub(super) fn scan(&self) -> Option<&WalkScan> {
        WalkScan::behind(self.plan.as_ref()).filter(|scan| scan.is_plain())
    }
}

async fn is_a_log(source: &Source, session: &dyn Session) -> bool {
    find_log(&source.plan, Vec::new(), session).await.is_ok_and(|found| found.is_some())
}

/// Each stretch with the first row of the next, so that the step between them is counted.
fn with_next_rows(stretches: &[Vec<Piece>]) -> Vec<Vec<Piece>> {
    let first_row = |next: &Vec<Piece>| {
        next.first().map(|piece| Piece { rows: piece.rows.clone().split_first(1), ..piece.clone() })
    };
    let next_rows = stretches.iter().skip(1).map(first_row).chain([None]);
    stretches.iter().zip(next_rows).map(|(own, next)| own.iter().cloned().chain(next).collect()).collect()
}

/// A plan for the columns that the question reads, whose partitions follow each other in the source's order.
async fn read(
    source: &Source,
    asked: &Asked,
    filters: &[Expr],
    session: &dyn Session,
) -> Result<(Arc<dyn ExecutionPlan>, Columns)> {
    let (table, mut columns) = (source.table(), source.columns);
    if let Some(mut table) = table.as_deref().and_then(WalkTable::behind) {
        if asked.reads_numbers() {
            table = if table.row_id.is_some() { table } else { table.with_row_id(NUMBERS)? };
            columns.numbers = Some(table.schema.fields().len() - 1);
        }
        let (outputs, columns) = columns.narrowed();
        return Ok((table.scan(session, Some(&outputs), filters, None).await?, columns));
    }
    let serial = corrected(session).map(serial);
    let (session, (outputs, columns)) = (serial.as_ref().map_or(session, |state| state), columns.narrowed());
    let plan = match table {
        Some(table) => table.scan(session, Some(&outputs), &[], None).await?,
        // A filter would change the numbers of the rows.
        None => {
            let filters = if asked.reads_numbers() { &[] } else { filters };
            let leads = Vec::from_iter([columns.time, columns.by, Some(columns.state)].into_iter().flatten());
            query(&source.plan, &outputs, &leads, filters, session).await?
        }
    };
    Ok((plan, columns))
}

/// The session, as it plans the parts of a call. They are corrected whatever tables they read.
pub(super) fn corrected(session: &dyn Session) -> Option<SessionState> {
    let mut state = session.as_any().downcast_ref::<SessionState>()?.clone();
    Corrections::extend(state.config_mut().options_mut());
    Some(state)
}

/// The session, with no step that deals rows out to threads and so loses their order.
fn serial(mut state: SessionState) -> SessionState {
    state.config_mut().options_mut().execution.target_partitions = 1;
    state
}

/// Some columns of a query, in the order of the table that the `leads` among them come from.
async fn query(
    plan: &LogicalPlan,
    outputs: &[usize],
    leads: &[usize],
    filters: &[Expr],
    session: &dyn Session,
) -> Result<Arc<dyn ExecutionPlan>> {
    let outputs = outputs.iter().map(|&column| Expr::from(plan.schema().qualified_field(column)));
    let filtered = filters
        .iter()
        .cloned()
        .try_fold(LogicalPlanBuilder::from(plan.clone()), LogicalPlanBuilder::filter)?;
    session.create_physical_plan(&keep_order(filtered.project(outputs)?.build()?, leads)?).await
}
