//! A walk table's rows, joined into cells.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::DFSchema;
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, ExprSchemable, TableType};
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::union::UnionExec;
use futures::future::BoxFuture;

use crate::table::boxed::delegate;
use crate::table::folder::statistics::{state_counts, stored_column};
use crate::table::folder::store::StoredFile;
use crate::table::folder::table_file::OutlinedFile;
use crate::table::provider::plan::ScanPlan;
use crate::table::provider::table::WalkTable;
use crate::table::summary::{Measure, Summary};

/// The column that has the number of rows in a cell.
pub(super) const ROWS: &str = "__walkstore_rows";

pub(super) fn key_name(key: &Expr, position: usize) -> String {
    key.try_as_col().map_or_else(|| format!("__walkstore_key_{position}"), |column| column.name.clone())
}

pub(super) fn measure_name(position: usize) -> String {
    format!("__walkstore_measure_{position}")
}

/// The cells of a file come from its stored counts if those are enough, and otherwise from a [`Summary`].
#[derive(Debug)]
pub(super) struct CellTable {
    table: WalkTable,
    filters: Vec<Expr>,
    keys: Vec<Expr>,
    measures: Vec<(Measure, Expr)>,
    /// The keys, the number of rows, and the measures.
    schema: SchemaRef,
}

impl CellTable {
    pub(super) fn new(
        table: WalkTable,
        filters: Vec<Expr>,
        keys: Vec<Expr>,
        measures: Vec<(Measure, Expr)>,
    ) -> Result<Self> {
        let own = DFSchema::try_from(table.schema())?;
        let field = |expr: &Expr, name| Ok(Field::clone(&expr.to_field(&own)?.1).with_name(name));
        let key_fields = keys.iter().enumerate().map(|(position, key)| field(key, key_name(key, position)));
        let measure_fields = measures.iter().enumerate().map(|(position, (measure, value))| {
            field(&measure.function().call(vec![value.clone()]), measure_name(position))
        });
        let fields = key_fields.chain([Ok(Field::new(ROWS, DataType::Int64, false))]).chain(measure_fields);
        let schema = Schema::new_with_metadata(fields.collect::<Result<Vec<_>>>()?, own.metadata().clone());
        Ok(Self { table, filters, keys, measures, schema: Arc::new(schema) })
    }

    /// The columns that the keys and the filters read, if stored counts could be enough: there is no measure, and
    /// all but the first are partition columns.
    fn counted_columns(&self) -> Option<Vec<usize>> {
        let read = self.keys.iter().chain(&self.filters).flat_map(Expr::column_refs);
        let mut columns =
            read.map(|column| self.table.schema.index_of(&column.name).ok()).collect::<Option<Vec<_>>>()?;
        columns.sort_unstable();
        columns.dedup();
        let are_bare = self.keys.iter().all(|key| key.try_as_col().is_some());
        let stored = columns.partition_point(|&column| column < self.table.file_schema.fields().len());
        let is_partition = |&column: &usize| {
            self.table.location.partitions.find(self.table.schema.field(column).name()).is_some()
        };
        (self.measures.is_empty() && are_bare && stored <= 1 && columns[stored..].iter().all(is_partition))
            .then_some(columns)
    }

    /// These columns and the number of rows, for each state of a file, if it has the counts.
    async fn counted(
        &self,
        columns: &[usize],
        OutlinedFile { file, outline, .. }: &OutlinedFile,
        stored: Option<StoredFile>,
    ) -> Result<Option<RecordBatch>> {
        let file_schema = &self.table.file_schema;
        let rows = outline.rows;
        let mut arrays: Vec<ArrayRef> = Vec::new();
        let mut counts = Vec::from_iter((rows > 0).then_some(rows));
        // The stored column, which decides how many rows there are, comes before the partition columns.
        for &column in columns {
            if column >= file_schema.fields().len() {
                let Some(value) = file.folder_value(self.table.schema.field(column).name()) else {
                    return Ok(None);
                };
                arrays.push(value.to_array_of_size(counts.len())?);
                continue;
            }
            let Some((stored, index)) =
                stored.as_ref().zip(stored_column(&outline.schema, file_schema, column))
            else {
                return Ok(None);
            };
            let Some((values, own_counts)) = state_counts(stored, index).await? else { return Ok(None) };
            // Narrow dictionary keys may not hold all the states at once.
            let Ok(values) = cast(&values, file_schema.field(column).data_type()) else { return Ok(None) };
            arrays.push(values);
            counts = own_counts;
        }
        arrays.push(Arc::new(Int64Array::from_iter_values(counts.into_iter().map(|count| count as i64))));
        let fields = columns.iter().map(|&column| self.table.schema.field(column));
        let fields = Vec::from_iter(fields.chain([self.schema.field(self.keys.len())]).cloned());
        Ok(Some(RecordBatch::try_new(Arc::new(Schema::new(fields)), arrays)?))
    }

    /// Takes from a plan the files whose counts are enough, and returns their cells.
    async fn take_counted(&self, plan: &mut ScanPlan<'_>) -> Result<Vec<RecordBatch>> {
        let Some(columns) = self.counted_columns() else { return Ok(Vec::new()) };
        let mut batches = Vec::new();
        let reads_a_column =
            columns.first().is_some_and(|&column| column < self.table.file_schema.fields().len());
        let mut opened = if reads_a_column { plan.open_all().await? } else { Vec::new() }.into_iter();
        for (piece, own) in std::mem::take(&mut plan.pieces) {
            let Some(states) = self.counted(&columns, &own, opened.next()).await? else {
                plan.pieces.push((piece, own));
                continue;
            };
            let states = plan.filter(&states)?;
            let cells = self.schema.fields().iter().filter_map(|field| states.column_by_name(field.name()));
            batches.push(RecordBatch::try_new(self.schema(), cells.cloned().collect())?);
        }
        Ok(batches)
    }

    async fn summary(&self, session: &dyn Session, plan: ScanPlan<'_>) -> Result<Summary> {
        let own = DFSchema::try_from(self.table.schema())?;
        let outputs = self.keys.iter().chain(self.measures.iter().map(|(_, value)| value)).map(|expr| {
            Ok(ProjectionExpr::new(
                session.create_physical_expr(expr.clone(), &own)?,
                expr.schema_name().to_string(),
            ))
        });
        let outputs = ProjectionExprs::new(outputs.collect::<Result<Vec<_>>>()?);
        let measures = self.measures.iter().map(|(measure, _)| *measure).collect();
        Ok(Summary { scan: plan.into_scan(session, outputs).await?, measures, schema: self.schema() })
    }

    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        _filters: &'a [Expr],
        _limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let mut plan = ScanPlan::new(&self.table, session, &self.filters).await?;
            let batches = self.take_counted(&mut plan).await?;
            let mut plans = Vec::new();
            if !batches.is_empty() || plan.pieces.is_empty() {
                plans.push(MemorySourceConfig::try_new_exec(&[batches], self.schema(), None)? as _);
            }
            if !plan.pieces.is_empty() {
                plans.push(self.summary(session, plan).await?.into_plan());
            }
            let cells = UnionExec::try_new(plans)?;
            let Some(projection) = projection else { return Ok(cells) };
            let outputs = ProjectionExprs::from_indices(projection, &self.schema);
            Ok(Arc::new(ProjectionExec::try_new(outputs.iter().cloned(), cells)?) as _)
        })
    }
}

impl TableProvider for CellTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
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
