//! Plans the scan of a [`WalkTable`]: which rows of which files, and what is known of them.

use std::sync::Arc;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use datafusion::catalog::Session;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DFSchema, ScalarValue, Statistics};
use datafusion::error::Result;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::utils::reassign_expr_columns;
use datafusion::physical_expr::{create_lex_ordering, split_conjunction};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::TableSchema;

use super::table::WalkTable;
use crate::file::RowSet;
use crate::table::folder::statistics::{file_orders, file_statistics};
use crate::table::folder::store::{StoredFile, TableStore};
use crate::table::folder::table_file::{OutlinedFile, TableFile};
use crate::table::scan::{Piece, Reading, WalkScan, evaluate, is_never_true, selected_rows, with_constants};

pub(crate) struct ScanPlan<'a> {
    table: &'a WalkTable,
    reading: Reading,
    pub(crate) store: TableStore,
    /// The rows that partitions, row numbers and the bounds in commits leave, in table order.
    pub(crate) pieces: Vec<(Piece, OutlinedFile)>,
}

impl<'a> ScanPlan<'a> {
    /// Finds the files that may hold rows for `filters`. It opens only those that no commit has recorded.
    pub(crate) async fn new(table: &'a WalkTable, session: &dyn Session, filters: &[Expr]) -> Result<Self> {
        let schema = DFSchema::try_from(Arc::clone(&table.schema))?;
        let location = &table.location;
        let layout = TableSchema::builder(Arc::clone(&table.file_schema))
            .with_table_partition_cols(location.partitions.clone())
            .with_virtual_columns(Vec::from_iter(table.numbers()));
        let mut reading = Reading::new(layout.build(), table.conversion, table.files.clone());
        for filter in filters {
            reading.filters.push(session.create_physical_expr(unnormalize_col(filter.clone()), &schema)?);
        }
        let conditions: Vec<_> = reading.filters.iter().flat_map(split_conjunction).collect();
        let in_partition = |file: &TableFile| {
            let value = |name: &str| location.partitions.find(name).and_then(|_| file.folder_value(name));
            let excludes = |condition: &&_| {
                with_constants(condition, |column| value(column.name())).is_ok_and(|own| is_never_true(&own))
            };
            location.partitions.is_empty() || !conditions.iter().any(excludes)
        };

        let mut listed = location.files(&*location.snapshot(session).await?)?;
        // Row numbers count the rows of the partitions that are filtered out, too.
        listed.retain(|file| table.row_id.is_some() || in_partition(file));
        let store = location.store(session)?.with_files(table.files.clone());

        let row_id = table.row_id.as_ref().map(|field| field.name());
        let selections = conditions.iter().filter_map(|condition| selected_rows(condition, row_id?));
        let selected = selections.fold(RowSet::from(0..usize::MAX), |all, rows| all.intersection(&rows));
        let mut pieces = Vec::new();
        let mut end = 0;
        for own in store.outlined(listed).await? {
            let first_row = end;
            end += own.outline.rows;
            let rows = RowSet::from(first_row..end).intersection(&selected).counted_from(first_row);
            if !rows.is_empty() && (table.row_id.is_none() || in_partition(&own.file)) {
                pieces.push((Piece { file: Arc::new(own.file.clone()), first_row, rows }, own));
            }
        }
        if !reading.filters.is_empty() && (pieces.len() > 1 || table.is_edited) {
            let mut may_pass =
                reading.may_pass(&Vec::from_iter(pieces.iter().map(|(piece, _)| piece)))?.into_iter();
            pieces.retain(|_| may_pass.next().unwrap_or(true));
        }
        Ok(Self { table, reading, store, pieces })
    }

    /// Opens the file of each piece.
    pub(crate) async fn open_all(&self) -> Result<Vec<StoredFile>> {
        self.store
            .each(self.pieces.iter().map(|(piece, _)| self.store.open(&piece.file.object)).collect())
            .await
    }

    /// The rows of a batch that pass the filters, which use only columns that it has.
    pub(crate) fn filter(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let mut passed = BooleanBuffer::new_set(batch.num_rows());
        for condition in self.reading.filters.iter().flat_map(split_conjunction) {
            passed =
                evaluate(&reassign_expr_columns(Arc::clone(condition), batch.schema_ref())?, batch, passed)?;
        }
        Ok(filter_record_batch(batch, &BooleanArray::new(passed, None))?)
    }

    pub(crate) async fn build(
        self,
        session: &dyn Session,
        projection: &[usize],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.table;
        // Statistics are of the whole table, so only a scan without filters gives them.
        let described = match table.is_described
            && self.reading.filters.is_empty()
            && session.config().collect_statistics()
        {
            true if !projection.is_empty() => describe(table, &self.open_all().await?, projection).await?,
            _ => Vec::new(),
        };
        let mut scan =
            self.into_scan(session, ProjectionExprs::from_indices(projection, &table.schema)).await?;
        scan.limit = limit;
        scan.described = described;
        Ok(scan.into_plan())
    }

    /// The scan that gives these outputs.
    pub(crate) async fn into_scan(
        mut self,
        session: &dyn Session,
        outputs: ProjectionExprs,
    ) -> Result<WalkScan> {
        let table = self.table;
        self.reading.projection = outputs;
        // One file is left to the scan, which would only repeat the work.
        if self.pieces.len() > 1 && !self.reading.filters.is_empty() && !table.is_edited {
            self.prune().await?;
        }
        let (pieces, files): (Vec<_>, Vec<_>) = self.pieces.into_iter().unzip();
        let mut scan = WalkScan::new(self.reading, table.location.urls[0].object_store(), pieces)?;
        let declared = create_lex_ordering(&table.schema, &table.declared_orders, session.execution_props())?;
        scan.file_orders = file_orders(declared, &files, &table.file_schema);
        Ok(scan)
    }

    /// Drops the files that their statistics rule out, so that partitions share only what is left.
    async fn prune(&mut self) -> Result<()> {
        let prune = async |(piece, _): &mut (Piece, _)| {
            self.reading.prune(piece, self.store.open(&piece.file.object).await?).await
        };
        self.store.each(self.pieces.iter_mut().map(prune).collect()).await?;
        self.pieces.retain(|(piece, _)| !piece.rows.is_empty());
        Ok(())
    }
}

/// What is known of each column of a table that has these files, and no others. Only `columns` are looked into.
async fn describe(
    table: &WalkTable,
    files: &[StoredFile],
    columns: &[usize],
) -> Result<Vec<ColumnStatistics>> {
    let schema = &table.file_schema;
    let mut each = Vec::new();
    let stored_columns: Vec<usize> =
        columns.iter().copied().filter(|&column| column < schema.fields().len()).collect();
    for stored in files {
        each.push(file_statistics(stored, schema, &stored_columns).await?);
    }
    let mut described = Statistics::try_merge_iter(&each, schema)?.column_statistics;
    described.extend(table.location.partitions.iter().map(|_| ColumnStatistics::new_unknown()));
    if let Some(last) = files.iter().map(|stored| stored.file.footer.rows).sum::<usize>().checked_sub(1) {
        let exactly = |row: usize| Precision::Exact(ScalarValue::from(row as i64));
        let numbers = ColumnStatistics::new_unknown().with_null_count(Precision::Exact(0));
        described.extend(
            table.row_id.as_ref().map(|_| numbers.with_min_value(exactly(0)).with_max_value(exactly(last))),
        );
    }
    Ok(described)
}
