//! What a scan of `.walk` files has been asked for, as the planner pushes work into it.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::functions::core::file_row_index::FileRowIndexFunc;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    DynamicFilterTracking, EquivalenceProperties, LexOrdering, PhysicalExpr, PhysicalSortExpr,
    conjunction_opt,
};
use datafusion::physical_expr_adapter::rewrite::{
    expr_references_scalar_udf, rewrite_file_row_index_projection,
};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayFormatType, SortOrderPushdownResult, apply_expression_roots};
use datafusion_datasource::TableSchema;
use datafusion_datasource::file::FileSource;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::FileScanConfig;
use datafusion_datasource::file_stream::FileOpener;
use object_store::ObjectStore;

use super::opener::{FileKey, WalkOpener, key_of};
use super::split::split;
use crate::table::folder::listing::EXTENSION;
use crate::table::folder::store::{Files, Metrics};

/// The column that stands for `file_row_index()`.
pub(in crate::table) const FILE_ROW: &str = "__walkstore_file_row";

#[derive(Clone, Debug)]
pub(in crate::table) struct WalkSource {
    /// Its virtual columns are `row_id`, if the table has one, and [`FILE_ROW`], if the query needs it.
    pub(in crate::table) schema: TableSchema,
    pub(in crate::table) projection: ProjectionExprs,
    /// Every row that the scan returns passes all of these.
    pub(in crate::table) filters: Vec<Arc<dyn PhysicalExpr>>,
    /// The `row_id` of each file's first row, by the file's path.
    pub(in crate::table) first_rows: Option<Arc<HashMap<String, usize>>>,
    /// Whether to read each file from its end, because the query wants its last rows.
    pub(in crate::table) backwards: bool,
    pub(in crate::table) batch_rows: usize,
    pub(in crate::table) files: Files,
    metrics: ExecutionPlanMetricsSet,
}

impl WalkSource {
    pub(in crate::table) fn new(schema: TableSchema) -> Self {
        let all: Vec<usize> = (0..schema.table_schema().fields().len()).collect();
        Self {
            projection: ProjectionExprs::from_indices(&all, schema.table_schema()),
            schema,
            filters: Vec::new(),
            first_rows: None,
            backwards: false,
            batch_rows: 8192,
            files: Files::new(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    pub(in crate::table) fn with_files(self, files: Files) -> Self {
        Self { files, ..self }
    }

    /// For each file of a group, the one that has its turn in row order. DataFusion reorders a group to suit a
    /// sort above the scan, even when the scan has a limit.
    fn in_row_order(&self, group: &FileGroup) -> impl Iterator<Item = (FileKey, PartitionedFile)> {
        let mut sorted = group.files().to_vec();
        if let Some(first_rows) = &self.first_rows {
            sorted.sort_by_key(|file| (first_rows.get(file.path().as_ref()), file.range()));
        }
        group.iter().map(key_of).zip(sorted)
    }

    /// Adds the [`FILE_ROW`] column if it is missing.
    fn file_row_column(&mut self) -> Result<Column> {
        if self.schema.virtual_columns().find(FILE_ROW).is_none() {
            let field = Arc::new(Field::new(FILE_ROW, DataType::Int64, false));
            let virtual_columns: Vec<_> =
                self.schema.virtual_columns().iter().cloned().chain([field]).collect();
            self.schema = TableSchema::builder(Arc::clone(self.schema.file_schema()))
                .with_table_partition_cols(self.schema.table_partition_cols().clone())
                .with_virtual_columns(virtual_columns)
                .build();
        }
        Column::new_with_schema(FILE_ROW, self.schema.table_schema())
    }
}

impl FileSource for WalkSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let mut source = self.clone();
        let mut in_place_of = HashMap::new();
        // A limit in the scan comes before the operators above it, so their hints must not pick its rows.
        if config.limit.is_some() {
            source
                .filters
                .retain(|filter| !DynamicFilterTracking::classify(filter).contains_dynamic_filter());
            source.backwards = false;
            in_place_of.extend(config.file_groups.iter().flat_map(|group| self.in_row_order(group)));
        }
        let (metrics, adapters) =
            (Metrics::new(&self.metrics, partition), config.expr_adapter_factory.clone());
        let (source, in_place_of) = (Arc::new(source), Arc::new(in_place_of));
        Ok(Arc::new(WalkOpener { source, store, limit: config.limit, in_place_of, metrics, adapters }))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn with_batch_size(&self, batch_rows: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_rows, ..self.clone() })
    }

    fn filter(&self) -> Option<Arc<dyn PhysicalExpr>> {
        conjunction_opt(self.filters.iter().cloned())
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        EXTENSION
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (before, after) = if format == DisplayFormatType::TreeRender { ("", "\n") } else { (", ", "") };
        self.filter().map_or(Ok(()), |filter| write!(f, "{before}predicate={filter}{after}"))?;
        if self.backwards { write!(f, "{before}backwards=true{after}") } else { Ok(()) }
    }

    fn repartitioned(
        &self,
        partitions: usize,
        min_file_bytes: usize,
        _ordering: Option<LexOrdering>,
        config: &FileScanConfig,
    ) -> Result<Option<FileScanConfig>> {
        Ok(split(config, partitions, min_file_bytes))
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        let mut source = self.clone();
        let mut push = |filter: Arc<dyn PhysicalExpr>| {
            if is_volatile(&filter) {
                return PushedDown::No;
            }
            source.filters.push(filter);
            PushedDown::Yes
        };
        let pushed = filters.into_iter().map(&mut push).collect();
        Ok(FilterPushdownPropagation::with_parent_pushdown_result(pushed)
            .with_updated_node(Arc::new(source) as _))
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
        properties: &EquivalenceProperties,
    ) -> Result<SortOrderPushdownResult<Arc<dyn FileSource>>> {
        Ok(match properties.ordering_satisfy(order.iter().map(PhysicalSortExpr::reverse))? {
            true => {
                SortOrderPushdownResult::Inexact { inner: Arc::new(Self { backwards: true, ..self.clone() }) }
            }
            false => SortOrderPushdownResult::Unsupported,
        })
    }

    fn try_pushdown_projection(&self, projection: &ProjectionExprs) -> Result<Option<Arc<dyn FileSource>>> {
        let mut source = self.clone();
        source.projection =
            if projection.iter().any(|output| expr_references_scalar_udf::<FileRowIndexFunc>(&output.expr)) {
                rewrite_file_row_index_projection(&self.projection, projection, &source.file_row_column()?)?
            } else {
                self.projection.try_merge(projection)?
            };
        Ok(Some(Arc::new(source)))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(
            self.filters.iter().chain(self.projection.iter().map(|output| &output.expr)),
            visit,
        )
    }
}
