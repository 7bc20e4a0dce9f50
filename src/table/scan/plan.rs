//! Plans the scan of a [`WalkTable`]: which files, in what groups, with what statistics and order.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DFSchema, ScalarValue, Statistics};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr::{
    LexOrdering, PhysicalExpr, PhysicalSortExpr, create_lex_ordering, split_conjunction,
};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion_datasource::TableSchema;
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_scan_config::FileScanConfigBuilder;
use datafusion_datasource::source::DataSourceExec;

use super::columns::with_partition_values;
use super::filter::{evaluate, is_never_true};
use super::row_numbers::selected_rows;
use super::source::WalkSource;
use crate::file::RowSet;
use crate::table::folder::statistics::{ASCENDING, common_ordering, file_statistics};
use crate::table::folder::store::StoredFile;
use crate::table::provider::table::WalkTable;

/// Sorted files are scanned one to a partition, so that each stream is sorted, up to this many files.
const MAX_SORTED_FILES: usize = 64;

pub(in crate::table) struct ScanPlan<'a> {
    table: &'a WalkTable,
    filters: Vec<Arc<dyn PhysicalExpr>>,
    /// The files that the filters do not rule out, in table order.
    pub(in crate::table) files: Vec<(PartitionedFile, StoredFile)>,
    /// The `row_id` of each file's first row.
    first_rows: HashMap<String, usize>,
    /// The most rows that the filters on `row_id` can select.
    most_rows: usize,
}

impl<'a> ScanPlan<'a> {
    /// Lists the table, and opens the files that may hold rows for `filters`.
    pub(in crate::table) async fn new(
        table: &'a WalkTable,
        session: &dyn Session,
        filters: &[Expr],
    ) -> Result<Self> {
        let (schema, location) = (DFSchema::try_from(table.schema())?, &table.location);
        let filters = filters
            .iter()
            .map(|filter| session.create_physical_expr(unnormalize_col(filter.clone()), &schema));
        let filters = filters.collect::<Result<Vec<_>>>()?;
        let in_partition = |file: &PartitionedFile| {
            let excludes = |filter: &Arc<_>| {
                let filter =
                    with_partition_values(Arc::clone(filter), &location.partitions, file, schema.as_arrow());
                filter.is_ok_and(|filter| is_never_true(&filter))
            };
            location.partitions.is_empty() || !filters.iter().any(excludes)
        };

        let mut listed = location.list(session).await?;
        // Row numbers count the rows of the partitions that are filtered out, too.
        listed.retain(|file| table.row_id.is_some() || in_partition(file));
        let objects = listed.iter().map(|file| &file.object_meta);
        let opened = table.files.open_all(session, &location.store(session)?, objects).await?;

        let row_id = table.row_id.as_ref().map(|field| field.name());
        let selections = filters.iter().filter_map(|filter| selected_rows(filter, row_id?));
        let selected = selections.fold(RowSet::from(0..usize::MAX), |all, rows| all.intersection(&rows));
        let (mut files, mut first_rows, mut end) = (Vec::new(), HashMap::new(), 0);
        for (file, stored) in listed.into_iter().zip(opened) {
            let rows = end..end + stored.file.footer.rows;
            end = rows.end;
            if !rows.is_empty() && selected.touches(&rows) && (table.row_id.is_none() || in_partition(&file))
            {
                first_rows.insert(file.path().to_string(), rows.start);
                files.push((file, stored));
            }
        }
        let most_rows = selected.intersection(&(0..end).into()).len();
        Ok(Self { table, filters, files, first_rows, most_rows })
    }

    /// The rows of a batch that pass the filters, which use only columns that it has.
    pub(in crate::table) fn filter(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut passed = BooleanBuffer::new_set(batch.num_rows());
        for condition in self.filters.iter().flat_map(split_conjunction) {
            passed =
                evaluate(&reassign_expr_columns(Arc::clone(condition), batch.schema_ref())?, batch, passed)?;
        }
        Ok(filter_record_batch(batch, &BooleanArray::new(passed, None))?)
    }

    pub(in crate::table) async fn build(
        self,
        session: &dyn Session,
        projection: Vec<usize>,
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (table, schema) = (self.table, self.table.schema());
        if self.files.is_empty() {
            return Ok(Arc::new(EmptyExec::new(Arc::new(schema.project(&projection)?))));
        }
        // Column statistics take reads, and are of little use once a filter or a limit makes them inexact.
        let describe = self.filters.is_empty() && limit.is_none() && session.config().collect_statistics();
        let stored_columns = table.file_schema.fields().len();
        let described: Vec<usize> =
            projection.iter().copied().filter(|&column| describe && column < stored_columns).collect();
        let (mut files, opened): (Vec<_>, Vec<_>) = self.files.into_iter().unzip();
        for (file, stored) in files.iter_mut().zip(&opened) {
            let mut statistics = file_statistics(stored, &table.file_schema, &described).await?;
            let partitions = table.location.partitions.iter().map(|_| ColumnStatistics::new_unknown());
            let first_row = self.first_rows[file.path().as_ref()];
            let row_id = table.row_id.iter().map(|_| row_id_statistics(first_row, stored.file.footer.rows));
            statistics.column_statistics.extend(partitions.chain(row_id));
            file.statistics = Some(Arc::new(statistics));
        }
        let mut statistics =
            Statistics::try_merge_iter(files.iter().filter_map(|file| file.statistics.as_deref()), &schema)?;
        if !self.filters.is_empty() {
            statistics.num_rows = statistics.num_rows.min(&Precision::Inexact(self.most_rows));
        }

        let mut orders = create_lex_ordering(&schema, &table.declared_orders, session.execution_props())?;
        orders.extend(common_ordering(&opened, &table.file_schema));
        let groups = if !orders.is_empty() && files.len() <= MAX_SORTED_FILES {
            files.into_iter().map(|file| FileGroup::new(vec![file])).collect()
        } else {
            orders.clear();
            vec![FileGroup::new(files)]
        };
        orders.extend(table.row_id.as_ref().and_then(|field| {
            let row_id = Column::new(field.name(), schema.fields().len() - 1);
            LexOrdering::new([PhysicalSortExpr::new(Arc::new(row_id), ASCENDING)])
        }));

        let table_schema = TableSchema::builder(Arc::clone(&table.file_schema))
            .with_table_partition_cols(table.location.partitions.clone())
            .with_virtual_columns(Vec::from_iter(table.row_id.clone()));
        let mut source = WalkSource::new(table_schema.build()).with_files(table.files.clone());
        source.filters = self.filters;
        source.first_rows = table.row_id.is_some().then(|| Arc::new(self.first_rows));
        let config = FileScanConfigBuilder::new(table.location.urls[0].object_store(), Arc::new(source))
            .with_file_groups(groups)
            .with_constraints(table.constraints().cloned().unwrap_or_default())
            .with_statistics(statistics)
            .with_output_ordering(orders)
            .with_limit(limit)
            .with_projection_indices(Some(projection))?;
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}

fn row_id_statistics(first: usize, rows: usize) -> ColumnStatistics {
    let exactly = |row: usize| Precision::Exact(ScalarValue::from(row as i64));
    let statistics = ColumnStatistics::new_unknown().with_null_count(Precision::Exact(0));
    statistics.with_min_value(exactly(first)).with_max_value(exactly(first + rows - 1))
}
