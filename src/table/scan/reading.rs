//! What a scan wants of each of its files.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::Result;
use datafusion::functions::core::file_row_index::FileRowIndexFunc;
use datafusion::functions::core::input_file_name::InputFileNameFunc;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr_adapter::PhysicalExprAdapterFactory;
use datafusion::physical_expr_adapter::rewrite::{
    expr_references_scalar_udf, rewrite_file_row_index_projection,
};
use datafusion_datasource::TableSchema;

use super::conditions::PhysicalRef;
use crate::file::ARRIVAL;
use crate::schema::Conversion;
use crate::table::folder::store::Files;

/// The column that stands for `file_row_index()`.
pub(super) const FILE_ROW: &str = "__walkstore_file_row";

/// Its expressions are over the whole table.
#[derive(Clone, Debug)]
pub(crate) struct Reading {
    /// Its virtual columns are [`ARRIVAL`] and `row_id`, if the table has them, and [`FILE_ROW`], if the query needs it.
    pub(crate) schema: TableSchema,
    pub(crate) projection: ProjectionExprs,
    /// The scan returns exactly the rows that pass all of these.
    pub(crate) filters: Vec<PhysicalRef>,
    /// How a column that a file stores as another type gets the table's.
    pub(crate) conversion: Conversion,
    /// Gives a value to the columns that a file lacks, in place of NULL.
    pub(crate) adapters: Option<Arc<dyn PhysicalExprAdapterFactory>>,
    pub(crate) files: Files,
}

impl Reading {
    /// Reads every row and column.
    pub(crate) fn new(schema: TableSchema, conversion: Conversion, files: Files) -> Self {
        let all: Vec<usize> = (0..schema.table_schema().fields().len()).collect();
        let projection = ProjectionExprs::from_indices(&all, schema.table_schema());
        Self { schema, projection, filters: Vec::new(), conversion, adapters: None, files }
    }

    pub(crate) fn output_schema(&self) -> Result<SchemaRef> {
        Ok(Arc::new(self.projection.project_schema(self.schema.table_schema())?))
    }

    /// Whether a column of the table is a partition column.
    pub(super) fn is_partition(&self, column: usize) -> bool {
        let first = self.schema.file_schema().fields().len();
        (first..first + self.schema.table_partition_cols().len()).contains(&column)
    }

    /// Whether a column of the table numbers its rows.
    pub(super) fn is_row_id(&self, column: usize) -> bool {
        column >= self.schema.schema_without_virtual_columns().fields().len()
            && ![FILE_ROW, ARRIVAL].contains(&self.schema.table_schema().field(column).name().as_str())
    }

    /// The same, with a projection of its output.
    pub(crate) fn project(&self, outer: &ProjectionExprs) -> Result<Self> {
        let mut projected = self.clone();
        projected.projection =
            if outer.iter().any(|output| expr_references_scalar_udf::<FileRowIndexFunc>(&output.expr)) {
                rewrite_file_row_index_projection(&self.projection, outer, &projected.file_row_column()?)?
            } else {
                self.projection.try_merge(outer)?
            };
        Ok(projected)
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

/// Whether an expression calls a function that only a scan can answer.
pub(super) fn asks_about_the_file(expr: &PhysicalRef) -> bool {
    expr_references_scalar_udf::<FileRowIndexFunc>(expr)
        || expr_references_scalar_udf::<InputFileNameFunc>(expr)
}
