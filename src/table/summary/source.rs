//! A scan that gives cells, as DataFusion sees it.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::Statistics;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, RecordOutput};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayFormatType, ExecutionPlan, Partitioning};
use datafusion_datasource::source::{DataSource, DataSourceExec};
use futures::{StreamExt, TryStreamExt, stream};

use super::cells::{CellSchema, PartitionCells};
use super::measure::Measure;
use crate::table::scan::{PhysicalRef, ScanWindow, WalkScan};

#[derive(Clone, Debug)]
pub(crate) struct Summary {
    /// It gives the keys, and then a value for each measure.
    pub(crate) scan: WalkScan,
    pub(crate) measures: Vec<Measure>,
    /// The keys, the number of rows, and the measures.
    pub(crate) schema: SchemaRef,
}

impl Summary {
    pub(crate) fn into_plan(self) -> Arc<dyn ExecutionPlan> {
        DataSourceExec::from_data_source(self)
    }

    fn keys(&self) -> usize {
        self.schema.fields().len() - 1 - self.measures.len()
    }

    fn shape(&self) -> CellSchema {
        let keys = self.scan.reading.projection.iter().take(self.keys());
        let is_bare = keys.map(|key| key.expr.is::<Column>()).collect();
        CellSchema { is_bare, measures: self.measures.clone(), schema: Arc::clone(&self.schema) }
    }
}

impl DataSource for Summary {
    fn open(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let run = self.scan.run(partition, &context)?;
        let memory = MemoryConsumer::new(format!("WalkSummary[{partition}]")).register(context.memory_pool());
        let cells = PartitionCells::new(self.shape(), run.batch_rows, memory);
        let windows =
            stream::iter(self.scan.partitions[partition].clone()).flat_map(move |piece| run.windows(piece));
        let batches = stream::try_unfold(
            (cells, windows, None::<ScanWindow>),
            |(mut cells, mut windows, mut window)| async {
                loop {
                    if let Some(batch) =
                        window.as_mut().map(|window| cells.next(window)).transpose()?.flatten()
                    {
                        return Ok::<_, DataFusionError>(Some((batch, (cells, windows, window))));
                    }
                    // The last window's pages go before the next one's come.
                    drop(window.take());
                    window = windows.try_next().await?;
                    if window.is_none() {
                        return Ok(None);
                    }
                }
            },
        );
        let metrics = BaselineMetrics::new(&self.scan.metrics(), partition);
        let batches = batches.map_ok(move |batch| batch.record_output(&metrics));
        Ok(Box::pin(RecordBatchStreamAdapter::new(Arc::clone(&self.schema), batches)))
    }

    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut outputs = self.scan.reading.projection.iter().map(|output| &output.alias);
        let keys = Vec::from_iter(outputs.by_ref().take(self.keys()).cloned()).join(", ");
        let measures = self.measures.iter().zip(outputs);
        let measures = measures.map(|(measure, value)| format!(", {}({value})", measure.function().name()));
        let between = if format == DisplayFormatType::TreeRender { "\n" } else { ", " };
        write!(f, "group_by=[{keys}]{between}aggregate=[count(*){}]{between}", String::from_iter(measures))?;
        self.scan.fmt_as(format, f)
    }

    fn output_partitioning(&self) -> Partitioning {
        self.scan.output_partitioning()
    }

    fn eq_properties(&self) -> EquivalenceProperties {
        EquivalenceProperties::new(Arc::clone(&self.schema))
    }

    fn partition_statistics(&self, partition: Option<usize>) -> Result<Arc<Statistics>> {
        let most_rows = self.scan.partition_statistics(partition)?.num_rows.to_inexact();
        Ok(Arc::new(Statistics::new_unknown(&self.schema).with_num_rows(most_rows)))
    }

    fn metrics(&self) -> ExecutionPlanMetricsSet {
        self.scan.metrics()
    }

    fn repartitioned(
        &self,
        count: usize,
        min_bytes: usize,
        _: Option<LexOrdering>,
    ) -> Result<Option<Arc<dyn DataSource>>> {
        let scan = (self.scan.partitions.len() < count).then(|| self.scan.split(count, min_bytes)).flatten();
        Ok(scan.map(|scan| Arc::new(Self { scan, ..self.clone() }) as _))
    }

    fn with_fetch(&self, _: Option<usize>) -> Option<Arc<dyn DataSource>> {
        None
    }

    fn fetch(&self) -> Option<usize> {
        None
    }

    fn try_swapping_with_projection(&self, _: &ProjectionExprs) -> Result<Option<Arc<dyn DataSource>>> {
        Ok(None)
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.scan.apply_expressions(visit)
    }
}
