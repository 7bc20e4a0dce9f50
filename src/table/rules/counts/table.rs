//! A walk table's rows, with equal rows joined into one that has a weight.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::{Column, lit};
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::UnionExec;
use futures::future::BoxFuture;

use crate::table::boxed::delegate;
use crate::table::folder::listing::TableFile;
use crate::table::folder::statistics::{state_counts, stored_column};
use crate::table::folder::store::StoredFile;
use crate::table::provider::plan::ScanPlan;
use crate::table::provider::table::WalkTable;

pub(super) const WEIGHT: &str = "__walkstore_rows";

/// Files with counts give one row for each state. Any others are scanned, and each of their rows weighs 1.
#[derive(Debug)]
pub(super) struct CountsTable {
    table: WalkTable,
    /// Partition columns of the table, and at most one stored column.
    columns: Vec<usize>,
    schema: SchemaRef,
}

impl CountsTable {
    pub(super) fn new(table: WalkTable, columns: Vec<usize>) -> Self {
        let all = table.schema();
        let fields = columns.iter().map(|&column| all.field(column).clone()).chain([Field::new(
            WEIGHT,
            DataType::Int64,
            false,
        )]);
        let schema = Arc::new(Schema::new_with_metadata(fields.collect::<Vec<_>>(), all.metadata().clone()));
        Self { table, columns, schema }
    }

    /// The weighted rows of a file, if it has the counts for them.
    async fn counted(&self, file: &TableFile, stored: &StoredFile) -> Result<Option<RecordBatch>> {
        let (file_schema, rows) = (&self.table.file_schema, stored.file.footer.rows);
        let (mut arrays, mut counts): (Vec<ArrayRef>, _) =
            (Vec::new(), Vec::from_iter((rows > 0).then_some(rows)));
        // The stored column, which decides how many rows there are, comes before the partition columns.
        for &column in &self.columns {
            if column >= file_schema.fields().len() {
                let Some(value) = file.folder_value(self.table.schema.field(column).name()) else {
                    return Ok(None);
                };
                arrays.push(value.to_array_of_size(counts.len())?);
                continue;
            }
            let Some(index) = stored_column(stored, file_schema, column) else { return Ok(None) };
            let Some((values, own_counts)) = state_counts(stored, index).await? else { return Ok(None) };
            // Narrow dictionary keys may not hold all the states at once.
            let Ok(values) = cast(&values, file_schema.field(column).data_type()) else { return Ok(None) };
            arrays.push(values);
            counts = own_counts;
        }
        arrays.push(Arc::new(Int64Array::from_iter_values(counts.into_iter().map(|count| count as i64))));
        Ok(Some(RecordBatch::try_new(Arc::clone(&self.schema), arrays)?))
    }
}

impl TableProvider for CountsTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        self.table.supports_filters_pushdown(filters)
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan_scan
    }
}

impl CountsTable {
    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        _limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(self.plan(session, projection, filters))
    }

    async fn plan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let mut plan = ScanPlan::new(&self.table, session, filters).await?;
        let mut batches = Vec::new();
        for (piece, stored) in std::mem::take(&mut plan.pieces) {
            match self.counted(&piece.file, &stored).await? {
                Some(batch) => batches.push(plan.filter(&batch)?),
                None => plan.pieces.push((piece, stored)),
            }
        }
        let all_counted = plan.pieces.is_empty();
        let counted = MemorySourceConfig::try_new_exec(
            std::slice::from_ref(&batches),
            self.schema(),
            projection.cloned(),
        )?;
        if all_counted {
            return Ok(counted);
        }
        let output = |position: usize| {
            let name = self.schema.field(position).name();
            let expr = if position < self.columns.len() {
                Arc::new(Column::new(name, position)) as _
            } else {
                lit(1i64)
            };
            ProjectionExpr::new(expr, name)
        };
        let outputs =
            projection.cloned().unwrap_or_else(|| (0..=self.columns.len()).collect()).into_iter().map(output);
        let scanned = Arc::new(ProjectionExec::try_new(
            outputs.collect::<Vec<_>>(),
            plan.build(session, &self.columns, None).await?,
        )?);
        if batches.is_empty() { Ok(scanned) } else { UnionExec::try_new(vec![counted, scanned]) }
    }
}
