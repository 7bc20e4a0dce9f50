//! The form in which DataFusion's listings describe a scan.
//!
//! [`WalkFormat`](crate::table::WalkFormat) turns that into a [`WalkScan`](crate::table::scan::WalkScan). A program that
//! runs a `FileScanConfig` of its own gets whole files, read by the same code.

use std::sync::Arc;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::apply_expression_roots;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_stream::{FileOpenFuture, FileOpener};
use futures::{FutureExt, future};
use object_store::ObjectStore;

use crate::schema::Conversion;
use crate::table::folder::fetch::Metrics;
use crate::table::folder::names::EXTENSION;
use crate::table::folder::store::Files;
use crate::table::folder::table_file::TableFile;
use crate::table::scan::{Order, PartitionReader, PhysicalRef, Piece, Reading};

#[derive(Clone, Debug)]
pub(super) struct WalkSource {
    reading: Reading,
    batch_rows: usize,
    metrics: ExecutionPlanMetricsSet,
}

impl WalkSource {
    pub(super) fn new(schema: TableSchema) -> Self {
        let reading = Reading::new(schema, Conversion::Cast, Files::new());
        Self { reading, batch_rows: 8192, metrics: ExecutionPlanMetricsSet::new() }
    }

    /// What a scan of this source reads.
    pub(super) fn reading(&self, config: &FileScanConfig) -> Reading {
        Reading { adapters: config.expr_adapter_factory.clone(), ..self.reading.clone() }
    }
}

/// The file that a listing has found. Of the byte ranges that it may be cut into, the first stands for all.
pub(super) fn table_file(file: &PartitionedFile, schema: &TableSchema) -> Option<TableFile> {
    let names = schema.table_partition_cols().iter().map(|field| field.name().clone());
    let folders = names.zip(file.partition_values.iter().cloned()).collect();
    (file.range().0 == 0).then(|| TableFile::new(file.object_meta.clone(), folders))
}

impl FileOpener for PartitionReader {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let piece = |file| Piece { file: Arc::new(file), first_row: 0, rows: (0..usize::MAX).into() };
        let batches = table_file(&file, &self.reading.schema).map(|file| self.read(piece(file)));
        Ok(future::ok(batches.unwrap_or_else(|| Box::pin(futures::stream::empty()))).boxed())
    }
}

impl FileSource for WalkSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        Ok(Arc::new(PartitionReader {
            reading: Arc::new(self.reading(config)),
            store,
            hints: Vec::new(),
            order: Order::Table,
            limit: config.limit,
            batch_rows: self.batch_rows,
            window_rows: usize::MAX,
            sparing: None,
            metrics: Metrics::new(&self.metrics, partition),
        }))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.reading.schema
    }

    fn with_batch_size(&self, batch_rows: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_rows, ..self.clone() })
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.reading.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        EXTENSION
    }

    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn try_pushdown_projection(&self, projection: &ProjectionExprs) -> Result<Option<Arc<dyn FileSource>>> {
        Ok(Some(Arc::new(Self { reading: self.reading.project(projection)?, ..self.clone() })))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&PhysicalRef) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.reading.projection.iter().map(|output| &output.expr), visit)
    }
}
