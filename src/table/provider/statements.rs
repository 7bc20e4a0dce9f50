//! What a [`WalkTable`] does for `SELECT` and `INSERT`.

use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Constraints, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::create_lex_ordering;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use super::plan::ScanPlan;
use super::table::{WalkTable, is_pure};
use crate::schema::same_kind;
use crate::table::boxed::delegate;
use crate::table::write::{Sink, write_plan};

impl TableProvider for WalkTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn constraints(&self) -> Option<&Constraints> {
        Some(&self.constraints)
    }

    fn get_table_definition(&self) -> Option<&str> {
        self.definition.as_deref()
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.defaults.get(column)
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Exact, Unsupported};
        Ok(filters.iter().map(|filter| if is_pure(filter) { Exact } else { Unsupported }).collect())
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

    delegate! {
        fn insert_into<'a, 'b>(
            &'a self,
            session: &'b dyn Session,
            input: Arc<dyn ExecutionPlan>,
            insert_op: InsertOp,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan_insert
    }
}

impl WalkTable {
    fn plan_scan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &'a [Expr],
        limit: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        Box::pin(async move {
            ScanPlan::new(self, session, filters).await?.build(session, &projection, limit).await
        })
    }

    fn plan_insert(
        &self,
        session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        insert_op: InsertOp,
    ) -> BoxFuture<'static, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(std::future::ready(self.sink(session, input, insert_op)))
    }

    fn sink(
        &self,
        session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        insert_op: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.check_kinds(&input.schema())?;
        let url = &self.location.urls[0];
        if !url.is_collection()
            || url.get_glob().is_some()
            || self.location.urls.len() > 1
            || self.row_id.is_some()
        {
            return plan_err!(
                "INSERT adds a file, so it needs a table whose location is one directory, ending in /"
            );
        }
        let sink = Sink {
            url: url.clone(),
            appends: true,
            schema: self.schema(),
            has_table_types: true,
            partitions: self.location.partitions.iter().map(|field| field.name().clone()).collect(),
            stores_partitions: session.config_options().execution.keep_partition_by_columns,
            options: self.options.write.clone(),
            append: self.options.append.clone(),
        };
        let declared = create_lex_ordering(&self.schema, &self.declared_orders, session.execution_props())?;
        write_plan(input, sink, insert_op, declared.into_iter().next())
    }

    fn check_kinds(&self, input: &Schema) -> Result<()> {
        let own = self.schema.fields();
        let given = input.fields();
        if own.len() != given.len() {
            return plan_err!("the table has {} columns, but the new rows have {}", own.len(), given.len());
        }
        for (own, given) in own.iter().zip(given) {
            let name = own.name();
            let own = own.data_type();
            let given = given.data_type();
            if !same_kind(given, own) {
                return plan_err!(
                    "column {name:?} is {own}, and cannot take {given}; cast it if that is meant"
                );
            }
        }
        Ok(())
    }
}
