//! The columns that one file offers to a scan, and the rewriting of the table's expressions onto them.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array};
use arrow::datatypes::{DataType, Fields, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::simplifier::PhysicalExprSimplifier;
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_expr_adapter::{
    PhysicalExprAdapter, PhysicalExprAdapterFactory, replace_columns_with_literals,
};

use super::source::{FILE_ROW, WalkSource};
use crate::file::{Batches, Cursor, RowSet, column_near};
use crate::table::folder::schema::essence;
use crate::table::folder::store::StoredFile;

/// Where the values of a column come from.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    /// This column of the file.
    Stored(usize),
    /// Row numbers, of which the file's first row has this one.
    Numbers(usize),
}

/// Arrays that were decoded for a filter and need not be decoded again, by column.
pub(super) type Decoded = HashMap<usize, Vec<ArrayRef>>;

pub(super) struct FileColumns {
    pub(super) stored: StoredFile,
    /// The table's columns that the file has, in the table's form of their type, then the row numbers.
    pub(super) schema: SchemaRef,
    pub(super) origins: Vec<Origin>,
    pub(super) batch_rows: usize,
    file: PartitionedFile,
    partitions: Fields,
    table_schema: SchemaRef,
    adapter: Arc<dyn PhysicalExprAdapter>,
}

impl FileColumns {
    pub(super) fn new(
        source: &WalkSource,
        file: PartitionedFile,
        stored: StoredFile,
        adapters: &dyn PhysicalExprAdapterFactory,
    ) -> Result<Self> {
        let (mut fields, mut origins) = (Vec::new(), Vec::new());
        for (position, wanted) in source.schema.file_schema().fields().iter().enumerate() {
            if let Some((index, field)) = column_near(&stored.file.footer.schema, position, wanted.name()) {
                let same_values = essence(field.data_type()) == essence(wanted.data_type());
                let data_type = if same_values { wanted.data_type() } else { field.data_type() };
                fields.push(Arc::new(
                    wanted
                        .as_ref()
                        .clone()
                        .with_data_type(data_type.clone())
                        .with_nullable(field.is_nullable()),
                ));
                origins.push(Origin::Stored(index));
            }
        }
        let first_row =
            source.first_rows.as_ref().and_then(|rows| rows.get(file.path().as_ref())).copied().unwrap_or(0);
        for field in source.schema.virtual_columns() {
            fields.push(Arc::clone(field));
            origins.push(Origin::Numbers(if field.name() == FILE_ROW { 0 } else { first_row }));
        }
        let (schema, table_schema) =
            (Arc::new(Schema::new(fields)), Arc::clone(source.schema.table_schema()));
        let adapter = adapters.create(Arc::clone(&table_schema), Arc::clone(&schema))?;
        let (partitions, batch_rows) = (source.schema.table_partition_cols().clone(), source.batch_rows);
        Ok(Self { stored, schema, origins, batch_rows, file, partitions, table_schema, adapter })
    }

    /// Rewrites an expression over the table into one over this file. Columns that it lacks become NULL.
    pub(super) fn adapt(&self, expr: Arc<dyn PhysicalExpr>) -> Result<Arc<dyn PhysicalExpr>> {
        let expr = self.adapter.rewrite(with_partition_values(
            expr,
            &self.partitions,
            &self.file,
            &self.table_schema,
        )?)?;
        PhysicalExprSimplifier::new(&self.schema).simplify(expr)
    }

    /// The columns that adapted expressions read, in ascending order.
    pub(super) fn used_by<'a>(
        &self,
        exprs: impl IntoIterator<Item = &'a Arc<dyn PhysicalExpr>>,
    ) -> Vec<usize> {
        let used = exprs.into_iter().flat_map(collect_columns);
        let mut columns: Vec<usize> =
            used.filter_map(|column| self.schema.index_of(column.name()).ok()).collect();
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Rewrites an adapted expression to read batches of only these columns.
    pub(super) fn narrow(
        &self,
        expr: &Arc<dyn PhysicalExpr>,
        columns: &[usize],
    ) -> Result<Arc<dyn PhysicalExpr>> {
        reassign_expr_columns(Arc::clone(expr), &self.schema.project(columns)?)
    }

    /// The position in the file of a stored column.
    pub(super) fn stored_index(&self, column: usize) -> Option<usize> {
        match self.origins[column] {
            Origin::Stored(index) => Some(index),
            Origin::Numbers(_) => None,
        }
    }

    /// Reads `rows`, which are not empty and lie in one window.
    pub(super) async fn read(
        &self,
        columns: &[usize],
        rows: &RowSet,
        mut decoded: Decoded,
    ) -> Result<Batches> {
        let undecoded = columns.iter().filter(|column| !decoded.contains_key(column));
        let to_load: Vec<(usize, DataType)> = undecoded
            .filter_map(|&column| {
                Some((self.stored_index(column)?, self.schema.field(column).data_type().clone()))
            })
            .collect();
        let mut loaded = self.stored.cursors(&to_load, rows, self.batch_rows).await?.into_iter();
        let cursors =
            columns.iter().filter_map(|column| match (decoded.remove(column), self.origins[*column]) {
                (Some(arrays), _) => Some(Cursor::over(arrays.into_iter())),
                (None, Origin::Numbers(first)) => Some(numbers(rows, first, self.batch_rows)),
                (None, Origin::Stored(_)) => loaded.next(),
            });
        Ok(Batches::new(
            Arc::new(self.schema.project(columns)?),
            cursors.collect(),
            rows.len(),
            self.batch_rows,
        ))
    }
}

fn numbers(rows: &RowSet, first: usize, batch_rows: usize) -> Cursor {
    let mut numbers = rows.ranges().to_vec().into_iter().flatten().map(move |row| (first + row) as i64);
    let batches =
        (0..rows.len().div_ceil(batch_rows)).map(move |_| Vec::from_iter(numbers.by_ref().take(batch_rows)));
    Cursor::over(batches.map(|numbers| Arc::new(Int64Array::from(numbers)) as ArrayRef))
}

/// Puts a file's partition values in place of the partition columns, and folds what that makes constant.
pub(super) fn with_partition_values(
    expr: Arc<dyn PhysicalExpr>,
    partitions: &Fields,
    file: &PartitionedFile,
    table_schema: &Schema,
) -> Result<Arc<dyn PhysicalExpr>> {
    if partitions.is_empty() {
        return Ok(expr);
    }
    let values: HashMap<&str, _> =
        partitions.iter().map(|field| field.name().as_str()).zip(&file.partition_values).collect();
    PhysicalExprSimplifier::new(table_schema).simplify(replace_columns_with_literals(expr, &values)?)
}
