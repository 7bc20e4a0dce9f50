//! Plans how a question gets each entity's rows in order.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::Expr;

use super::conditions::Conditions;
use super::source::CallSource;
use super::source_plan::plan_source;
use crate::code::MAX_STATES;
use crate::log::{InputColumns, PreparedCall, Role};
use crate::table::lineage::find_log;
use crate::table::scan::{Piece, WalkScan};

/// How rows are brought into *lanes*: streams of whole entities, which can be read at the same time.
#[derive(Clone, Debug)]
pub(crate) enum Route {
    /// There is no entity and no time, so rows are taken as they come. Each partition of a [`WalkScan`] is a lane.
    AsStored,
    /// The files of a [`WalkScan`] are merged.
    Merged {
        /// The key of the entity that they are sorted by, unless there is no entity.
        leading_key: Option<usize>,
        /// A new lane starts at each of these values of that key.
        starts: Vec<ScalarValue>,
    },
    /// The rows are all read, and then sorted if they need it.
    Gathered,
}

#[derive(Clone, Debug)]
pub(crate) struct LaneInput {
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    pub(crate) columns: InputColumns,
    pub(crate) route: Route,
    /// Whether the states are known to be few enough to have keys.
    pub(crate) has_few_states: bool,
}

impl LaneInput {
    /// The filters are over the source, and need not be applied.
    pub(super) async fn plan(
        source: &CallSource,
        conditions: &Conditions,
        call: &PreparedCall,
        filters: &[Expr],
        session: &dyn Session,
    ) -> Result<Self> {
        let reads = &call.read_plan;
        let (plan, columns) = plan_source(source, conditions, reads.roles(), filters, session).await?;
        let has_keys = !source.columns.by.is_empty() || source.columns.time.is_some();
        let route = if has_keys { Route::Gathered } else { Route::AsStored };
        let Some(scan) = WalkScan::behind(plan.as_ref()).filter(|scan| scan.is_plain()) else {
            return Ok(Self { plan, columns, route, has_few_states: false });
        };
        let context = session.task_ctx();
        let has_few_states = match columns.of(Role::State).filter(|_| reads.reads_any_states()) {
            Some(states) => scan.most_values(states, &context).await?.is_some_and(|most| most <= MAX_STATES),
            None => false,
        };
        // Rows that have no numbers are counted as they come, in one stream.
        if reads.reads_numbers() && columns.of(Role::Number).is_none() {
            return Ok(Self { plan: scan.joined().into_plan(), columns, route, has_few_states });
        }
        let can_merge = |key: Option<usize>| {
            let roles = key.map(Role::By).into_iter().chain([Role::Time]);
            scan.can_merge_by(&Vec::from_iter(roles.filter_map(|role| columns.of(role))))
        };
        let leading_key = (0..source.columns.by.len()).find(|&key| can_merge(Some(key)));
        if leading_key.is_some() || has_keys && source.columns.by.is_empty() && can_merge(None) {
            // Programs may rely on numbered rows of a table that is no log coming in one stream.
            let is_shared = !call.numbers_rows() || is_a_log(source, session).await;
            let starts = match leading_key.filter(|_| is_shared).and_then(|key| columns.of(Role::By(key))) {
                Some(output) => scan.lane_starts(output, &context).await?,
                None => Vec::new(),
            };
            let merged = Self {
                plan: Arc::clone(&plan),
                columns,
                route: Route::Merged { leading_key, starts },
                has_few_states,
            };
            return merged.in_time_order(scan, reads.reads_times(), &context).await;
        }
        let config = session.config();
        let may_split = has_keys || reads.reads_only_neighbours() && scan.reading.filters.is_empty();
        let min_bytes = config.options().optimizer.repartition_file_min_size;
        let count = if may_split { config.target_partitions() } else { 1 };
        let mut scan = scan.split(count, min_bytes).unwrap_or_else(|| scan.joined());
        if !has_keys {
            scan.partitions = with_next_rows(&scan.partitions).into();
        }
        Ok(Self { plan: scan.into_plan(), columns, route, has_few_states })
    }

    /// The same input without the columns that only give an order, if the files can be put in an order in which their
    /// times do not overlap.
    async fn in_time_order(
        mut self,
        scan: &WalkScan,
        keeps_times: bool,
        context: &TaskContext,
    ) -> Result<Self> {
        let has_arrivals = self.columns.of(Role::Arrival).is_some();
        let Some(time) = self.columns.of(Role::Time).filter(|_| has_arrivals || !keeps_times) else {
            return Ok(self);
        };
        let Some(pieces) = scan.pieces_by(time, !has_arrivals, context).await? else { return Ok(self) };
        self.columns.0.retain(|&(role, _)| role != Role::Arrival && (role != Role::Time || keeps_times));
        let outputs = self.columns.narrow();
        let projection = ProjectionExprs::from_indices(&outputs, &*scan.reading.output_schema()?);
        let scan = WalkScan::new(scan.reading.project(&projection)?, scan.store.clone(), pieces)?;
        Ok(Self { plan: scan.into_plan(), ..self })
    }

    /// How many lanes can be asked for by number.
    pub(super) fn lanes(&self) -> usize {
        match &self.route {
            Route::AsStored => self.scan().map_or(1, |scan| scan.partitions.len()),
            Route::Merged { starts, .. } => starts.len() + 1,
            Route::Gathered => 1,
        }
    }

    /// Its plan, if that is a scan whose partitions are stretches of the table.
    pub(super) fn scan(&self) -> Option<&WalkScan> {
        WalkScan::behind(self.plan.as_ref()).filter(|scan| scan.is_plain())
    }
}

async fn is_a_log(source: &CallSource, session: &dyn Session) -> bool {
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
