//! A scan as DataFusion sees it, and what it takes over from the operators above it.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow::datatypes::SchemaRef;
use datafusion::common::config::ConfigOptions;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ColumnStatistics, Statistics};
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    DynamicFilterTracking, EquivalenceProperties, LexOrdering, PhysicalSortExpr,
};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::SchedulingType;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::limit::LimitStream;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayFormatType, ExecutionPlan, Partitioning, SortOrderPushdownResult, apply_expression_roots,
};
use datafusion_datasource::source::{DataSource, DataSourceExec, OpenArgs};
use futures::{StreamExt, stream};

use super::conditions::{PhysicalRef, has_lambda};
use super::display::ScanDisplay;
use super::file_scan::PartitionReader;
use super::order::{KnownOrder, Order, OrderHolds};
use super::piece::{Piece, rows_in};
use super::reading::{Reading, asks_about_the_file};
use super::split::split;
use crate::table::folder::fetch::Metrics;

/// A merge holds a window of each piece in memory, so more pieces than this are left to a sort.
const MAX_MERGED_PIECES: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct WalkScan {
    pub(crate) reading: Arc<Reading>,
    pub(crate) store: ObjectStoreUrl,
    /// Consecutive stretches of the table. A partition never reads another's.
    pub(crate) partitions: Arc<[Vec<Piece>]>,
    /// Each partition stops after this many rows.
    pub(crate) limit: Option<usize>,
    pub(crate) order: Order,
    /// The orders that every file is in: any that the table declares, and then the one that the files record.
    pub(crate) file_orders: Vec<LexOrdering>,
    /// What is known of each column of the table. It is empty unless a plain aggregate asks.
    pub(crate) described: Vec<ColumnStatistics>,
    pub(crate) hints: Vec<PhysicalRef>,
    /// Whether a run has used the hints. A later run would find them as that one left them.
    hints_are_spent: Arc<AtomicBool>,
    schema: SchemaRef,
    metrics: ExecutionPlanMetricsSet,
}

impl WalkScan {
    /// Reads the pieces in turn, as one partition.
    pub(crate) fn new(reading: Reading, store: ObjectStoreUrl, pieces: Vec<Piece>) -> Result<Self> {
        Ok(Self {
            schema: reading.output_schema()?,
            reading: Arc::new(reading),
            store,
            partitions: [pieces].into(),
            limit: None,
            order: Order::Table,
            file_orders: Vec::new(),
            described: Vec::new(),
            hints: Vec::new(),
            hints_are_spent: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// The scan that a step of a plan runs, if it runs one.
    pub(crate) fn behind(plan: &dyn ExecutionPlan) -> Option<&Self> {
        plan.downcast_ref::<DataSourceExec>()?.data_source().downcast_ref()
    }

    pub(crate) fn into_plan(self) -> Arc<dyn ExecutionPlan> {
        DataSourceExec::from_data_source(self)
    }

    /// The same rows in up to `count` partitions, unless they are too few to share out.
    pub(crate) fn split(&self, count: usize, min_bytes: usize) -> Option<Self> {
        let partitions = split(&self.partitions.concat(), count, min_bytes)?.into();
        Some(Self { partitions, ..self.clone() })
    }

    /// The scan that computes some expressions of its outputs itself, if it can.
    pub(crate) fn computing(&self, outputs: &ProjectionExprs) -> Result<Option<Self>> {
        let all = outputs.iter().chain(self.reading.projection.iter());
        if all.map(|output| &output.expr).any(|expr| is_volatile(expr) || has_lambda(expr)) {
            return Ok(None);
        }
        let reading = Arc::new(self.reading.project(outputs)?);
        Ok(Some(Self { schema: reading.output_schema()?, reading, ..self.clone() }))
    }

    /// The same rows in one partition.
    pub(crate) fn joined(&self) -> Self {
        Self { partitions: [self.partitions.concat()].into(), ..self.clone() }
    }

    /// How a partition reads its pieces, without hints.
    pub(crate) fn run(&self, partition: usize, context: &TaskContext) -> Result<PartitionReader> {
        Ok(PartitionReader {
            reading: Arc::clone(&self.reading),
            store: context.runtime_env().object_store(&self.store)?,
            hints: Vec::new(),
            order: if self.limit.is_none() { self.order.clone() } else { Order::Table },
            limit: self.limit,
            batch_rows: context.session_config().batch_size(),
            window_rows: usize::MAX,
            sparing: None,
            metrics: Metrics::new(&self.metrics, partition),
        })
    }

    fn stream(
        &self,
        partition: usize,
        context: &TaskContext,
        has_hints: bool,
    ) -> Result<SendableRecordBatchStream> {
        let mut run = self.run(partition, context)?;
        // The limit comes before the operators above, so their hints must not pick its rows.
        if has_hints && self.limit.is_none() {
            run.hints = self.hints.clone();
        }
        let mut pieces = self.partitions[partition].clone();
        if run.order.is_backwards() {
            pieces.reverse();
        }
        let typed = |batches| Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches)) as _;
        let batches = match &self.order {
            Order::Sorted { keys, merges: true } if pieces.len() > 1 => StreamingMergeBuilder::new()
                .with_streams(pieces.into_iter().map(|piece| typed(run.read(piece))).collect())
                .with_schema(Arc::clone(&self.schema))
                .with_expressions(keys)
                .with_metrics(BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), partition))
                .with_batch_size(run.batch_rows)
                .with_fetch(self.limit)
                .with_reservation(MemoryConsumer::new("WalkScan").register(context.memory_pool()))
                .build()?,
            _ => typed(stream::iter(pieces).flat_map(move |piece| run.read(piece)).boxed()),
        };
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        Ok(Box::pin(cooperative(LimitStream::new(batches, 0, self.limit, metrics))))
    }
}

impl DataSource for WalkScan {
    fn open(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        self.stream(partition, &context, false)
    }

    /// There is a state only for the first run, whose hints are fresh.
    fn create_sibling_state(&self, _: &ConfigOptions) -> Option<Arc<dyn Any + Send + Sync>> {
        (!self.hints_are_spent.swap(true, Ordering::Relaxed)).then(|| Arc::new(()) as _)
    }

    fn open_with_args(&self, args: OpenArgs) -> Result<SendableRecordBatchStream> {
        self.stream(args.partition, &args.context, args.sibling_state.is_some())
    }

    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { reading, partitions, limit, order, hints, .. } = self;
        ScanDisplay { reading, partitions, limit: *limit, order, hints }.write(format, f)
    }

    fn output_partitioning(&self) -> Partitioning {
        Partitioning::UnknownPartitioning(self.partitions.len())
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        let table = self.reading.schema.table_schema();
        let projection = &self.reading.projection;
        // A plan that was made for a projection above the scan may rely on a column being equal to its copy.
        // Finding that out takes a good part of the time of a lookup, so it is skipped where nothing repeats.
        let columns = projection.iter().map(|output| output.expr.downcast_ref::<Column>().map(Column::index));
        let is_plain =
            columns.collect::<Option<Vec<_>>>().is_some_and(|columns| columns.is_sorted_by(|a, b| a < b));
        let mut known = match (!is_plain).then(|| projection.projection_mapping(table)) {
            Some(Ok(mapping)) => {
                EquivalenceProperties::new(Arc::clone(table)).project(&mapping, Arc::clone(&self.schema))
            }
            _ => EquivalenceProperties::new(Arc::clone(&self.schema)),
        };
        if let Order::Sorted { keys, .. } = &self.order {
            known.add_ordering(keys.clone());
        }
        known
    }

    fn scheduling_type(&self) -> SchedulingType {
        SchedulingType::Cooperative
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let partitions = partition.map_or(&self.partitions[..], |one| &self.partitions[one..=one]);
        let rows =
            partitions.iter().map(|pieces| rows_in(pieces).min(self.limit.unwrap_or(usize::MAX))).sum();
        let mut statistics = Statistics::new_unknown(&self.schema);
        let is_whole = self.reading.filters.is_empty();
        statistics.num_rows = if is_whole { Precision::Exact(rows) } else { Precision::Inexact(rows) };
        if is_whole && self.limit.is_none() && partitions.len() == self.partitions.len() {
            for (known, output) in statistics.column_statistics.iter_mut().zip(self.reading.projection.iter())
            {
                let column = output.expr.downcast_ref::<Column>();
                if let Some(described) = column.and_then(|column| self.described.get(column.index())) {
                    known.clone_from(described);
                }
            }
        }
        Ok(Arc::new(statistics))
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.metrics.clone()
    }

    fn repartitioned(
        &self,
        count: usize,
        min_bytes: usize,
        _: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        // A bare limit wants the first rows, and finds them at once.
        let wants_first_rows = self.limit.is_some() && self.reading.filters.is_empty();
        let may_split =
            matches!(self.order, Order::Table) && !wants_first_rows && self.partitions.len() < count;
        Ok(may_split.then(|| self.split(count, min_bytes)).flatten().map(|scan| Arc::new(scan) as _))
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn DataSource>> {
        Some(Arc::new(Self { limit: self.limit.into_iter().chain(limit).min(), ..self.clone() }))
    }

    fn fetch(&self) -> Option<usize> {
        self.limit
    }

    fn try_swapping_with_projection(&self, outer: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        let picks_columns = outer.iter().all(|output| output.expr.is::<Column>())
            && !self.reading.projection.iter().any(|output| is_volatile(&output.expr));
        let is_wanted = picks_columns || outer.iter().any(|output| asks_about_the_file(&output.expr));
        if !is_wanted
            || outer.iter().any(|output| has_lambda(&output.expr))
            || matches!(self.order, Order::Sorted { .. })
        {
            return Ok(None);
        }
        let reading = Arc::new(self.reading.project(outer)?);
        Ok(Some(Arc::new(Self { schema: reading.output_schema()?, reading, ..self.clone() })))
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<PhysicalRef>,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn DataSource>>> {
        let mut scan = self.clone();
        let mut answers = Vec::new();
        for filter in filters {
            let filter = self.reading.projection.unproject_expr(&filter)?;
            let is_hint = DynamicFilterTracking::classify(&filter).contains_dynamic_filter();
            let is_usable = self.limit.is_none()
                && !is_volatile(&filter)
                && !asks_about_the_file(&filter)
                && !has_lambda(&filter);
            match (is_usable, is_hint) {
                (true, true) => scan.hints.push(filter),
                (true, false) => Arc::make_mut(&mut scan.reading).filters.push(filter),
                (false, _) => {}
            }
            answers.push(if is_usable && !is_hint { PushedDown::Yes } else { PushedDown::No });
        }
        scan.hints_are_spent = Arc::default();
        Ok(FilterPushdownPropagation::with_parent_pushdown_result(answers)
            .with_updated_node(Arc::new(scan) as _))
    }

    fn try_pushdown_sort(
        &self,
        keys: &[PhysicalSortExpr],
    ) -> Result<SortOrderPushdownResult<Arc<dyn DataSource>>> {
        let (Order::Table, Some(output_keys)) = (&self.order, LexOrdering::new(keys.iter().cloned())) else {
            return Ok(SortOrderPushdownResult::Unsupported);
        };
        let unproject = |key: &PhysicalSortExpr| {
            Ok(PhysicalSortExpr::new(self.reading.projection.unproject_expr(&key.expr)?, key.options))
        };
        let keys = keys.iter().map(unproject).collect::<Result<Vec<_>>>()?;
        let known = KnownOrder { reading: &self.reading, file_orders: &self.file_orders };
        // A limit takes its rows in table order.
        let most_pieces = if self.limit.is_some() { 1 } else { MAX_MERGED_PIECES };
        let holds = known.holds(&keys);
        let can_merge = self.partitions.iter().all(|pieces| pieces.len() <= most_pieces);
        let with = |order| Arc::new(Self { order, ..self.clone() }) as _;
        Ok(if holds == OrderHolds::InTable || holds == OrderHolds::InEachFile && can_merge {
            let merges = holds == OrderHolds::InEachFile;
            SortOrderPushdownResult::Exact { inner: with(Order::Sorted { keys: output_keys, merges }) }
        } else {
            SortOrderPushdownResult::Inexact {
                inner: with(Order::Top { backwards: known.ends_first(&keys) }),
            }
        })
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        // A join or an aggregate fills in its hint only if it sees it here. A sort always does.
        let hints = self.hints.iter().filter(|_| !matches!(self.order, Order::Top { .. }));
        let outputs = self.reading.projection.iter().map(|output| &output.expr);
        apply_expression_roots(self.reading.filters.iter().chain(hints).chain(outputs), visit)
    }
}
