//! A table of one or more `.walk` files.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Constraints, SchemaExt, plan_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::error::Result;
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{CreateExternalTable, Expr, SortExpr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::create_lex_ordering;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion_datasource::file_groups::FileGroup;
use datafusion_datasource::file_sink_config::{FileOutputMode, FileSinkConfig};
use futures::future::BoxFuture;

use super::format::WalkFormat;
use crate::array::{Kind, value_type};
use crate::file::column_near;
use crate::table::boxed::delegate;
use crate::table::config::TableOptions;
use crate::table::folder::listing::{EXTENSION, Location};
use crate::table::folder::schema::table_schema;
use crate::table::folder::store::Files;
use crate::table::scan::ScanPlan;
use crate::table::write::sink::write_plan;

/// A DataFusion table over a `.walk` file, a directory of them or a glob.
///
/// Its schema is fixed when it is opened. Its files are listed again for every query.
///
/// ```no_run
/// use std::sync::Arc;
///
/// use datafusion::prelude::SessionContext;
/// use walkstore::table::WalkTable;
///
/// # async fn example() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// let events = WalkTable::open(&ctx.state(), "events.walk").await?.with_row_id("row_id")?;
/// ctx.register_table("events", Arc::new(events))?;
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct WalkTable {
    pub(crate) location: Location,
    /// The columns that files hold.
    pub(crate) file_schema: SchemaRef,
    pub(crate) row_id: Option<FieldRef>,
    pub(crate) files: Files,
    /// The columns that had files, but none with stored counts, when the table was opened.
    pub(crate) uncounted: Vec<String>,
    /// The orders that its definition promises for every file.
    pub(crate) declared_orders: Vec<Vec<SortExpr>>,
    schema: SchemaRef,
    pub(crate) options: TableOptions,
    definition: Option<String>,
    constraints: Constraints,
    defaults: HashMap<String, Expr>,
}

impl WalkTable {
    /// Opens the files at a path, URL or glob. Directories named like `day=3` become columns.
    pub async fn open(session: &dyn Session, location: &str) -> Result<Self> {
        Self::infer(session, &[location], &[], TableOptions::default()).await
    }

    /// Adds a last column of this name that numbers the rows from 0, across all files in table order.
    /// Filters on it read only the rows that they select.
    pub fn with_row_id(mut self, name: &str) -> Result<Self> {
        self.row_id = None;
        if self.full_schema().column_with_name(name).is_some() {
            return plan_err!(
                "the table already has a column {name:?}, so its row numbers need another name"
            );
        }
        self.row_id = Some(Arc::new(Field::new(name, DataType::Int64, false)));
        self.schema = self.full_schema();
        Ok(self)
    }

    /// The table of the files that are in a directory now, with the types that they store, and its rows.
    #[cfg(feature = "python")]
    pub(crate) async fn snapshot(session: &dyn Session, directory: &str) -> Result<(Self, usize)> {
        let options = TableOptions::parse(&[("strings".to_owned(), "stored".to_owned())].into())?;
        let mut table = Self::infer(session, &[directory], &[], options).await?;
        let listed = table.location.list(session).await?;
        let objects = listed.iter().map(|file| &file.object_meta);
        let opened = table.files.open_all(session, &table.location.store(session)?, objects).await?;
        table.location.fixed = Some(listed.into());
        Ok((table, opened.iter().map(|stored| stored.file.footer.rows).sum()))
    }

    pub(crate) fn new(
        location: Location,
        file_schema: SchemaRef,
        files: Files,
        options: TableOptions,
    ) -> Self {
        let table = Self {
            location,
            schema: Arc::clone(&file_schema),
            file_schema,
            row_id: None,
            files,
            uncounted: Vec::new(),
            declared_orders: Vec::new(),
            options,
            definition: None,
            constraints: Constraints::default(),
            defaults: HashMap::new(),
        };
        Self { schema: table.full_schema(), ..table }
    }

    /// Takes the schema from the files, and the partition columns from their paths unless they are named.
    async fn infer(
        session: &dyn Session,
        locations: &[impl AsRef<str> + Sync],
        partitions: &[String],
        options: TableOptions,
    ) -> Result<Self> {
        let (mut location, files) = (Location::parse(locations)?, Files::of(session));
        let listed = location.list(session).await?;
        let Some(first) = listed.first() else {
            let cause =
                if location.urls[0].is_collection() { "no .walk files are there" } else { "no such file" };
            return Err(crate::Error::invalid(format_args!("{}: {cause}", locations[0].as_ref())).into());
        };
        let partitions =
            if partitions.is_empty() { &location.partition_names(first.path()) } else { partitions };
        let text = DataType::Dictionary(Box::new(DataType::UInt16), Box::new(DataType::Utf8));
        location.partitions = partitions.iter().map(|name| Field::new(name, text.clone(), true)).collect();

        let opened = files
            .open_all(session, &location.store(session)?, listed.iter().map(|file| &file.object_meta))
            .await?;
        let schema = without(&*table_schema(&opened, options.strings(session))?, partitions);
        let is_counted = |position, name: &str| {
            opened.iter().map(|stored| &stored.file.footer).any(|footer| {
                column_near(&footer.schema, position, name)
                    .is_some_and(|(column, _)| footer.columns[column].is_counted())
            })
        };
        let names = schema.fields().iter().map(|field| field.name()).enumerate();
        let uncounted = names
            .filter(|(position, name)| !is_counted(*position, name))
            .map(|(_, name)| name.clone())
            .collect();
        Ok(Self { uncounted, ..Self::new(location, schema, files, options) })
    }

    /// The table that a `CREATE EXTERNAL TABLE` statement defines.
    pub(crate) async fn create(session: &dyn Session, statement: &CreateExternalTable) -> Result<Self> {
        let (options, partitions) =
            (TableOptions::parse(&statement.options)?, &statement.table_partition_cols);
        let declared = statement.schema.as_arrow();
        let table = if declared.fields().is_empty() {
            Self::infer(session, &statement.locations, partitions, options).await?
        } else {
            let field = |name: &String| Ok(declared.field_with_name(name)?.clone().with_nullable(true));
            let fields = partitions.iter().map(field).collect::<Result<Vec<_>>>()?;
            let location = Location { partitions: fields.into(), ..Location::parse(&statement.locations)? };
            Self::new(location, without(declared, partitions), Files::of(session), options)
        };
        create_lex_ordering(&table.schema, &statement.order_exprs, session.execution_props())?;
        Ok(Self {
            declared_orders: statement.order_exprs.clone(),
            definition: statement.definition.clone(),
            constraints: statement.constraints.clone(),
            defaults: statement.column_defaults.clone(),
            ..table
        })
    }

    /// The walk table behind a provider, which may also be DataFusion's own listing of `.walk` files.
    pub(crate) fn behind(provider: &dyn TableProvider) -> Option<Self> {
        if let Some(table) = provider.downcast_ref::<Self>() {
            return Some(table.clone());
        }
        let listing = provider
            .downcast_ref::<ListingTable>()
            .filter(|table| table.options().format.is::<WalkFormat>())?;
        let (schema, partitions) = (listing.schema(), listing.options().table_partition_cols.len());
        let (stored, partitions) = schema.fields().split_at(schema.fields().len() - partitions);
        let location =
            Location { urls: listing.table_paths().clone(), partitions: partitions.into(), fixed: None };
        let file_schema = Arc::new(Schema::new_with_metadata(stored, schema.metadata().clone()));
        // Its files are found as it finds them only if it, too, goes by the usual extension.
        let same_files = listing.options().file_extension.trim_start_matches('.') == EXTENSION
            && !location.urls.is_empty();
        same_files.then(|| Self::new(location, file_schema, Files::new(), TableOptions::default()))
    }

    /// The table with those of these columns that have walk pages as dictionaries, which cost the least to read.
    pub(crate) fn with_keys_for(mut self, columns: &[usize]) -> Self {
        let fields = self.file_schema.fields().iter().enumerate().map(|(column, field)| {
            let values = value_type(field.data_type());
            match columns.contains(&column)
                && !self.uncounted.contains(field.name())
                && Kind::of(values).is_ok()
            {
                true => {
                    let keyed = DataType::Dictionary(Box::new(DataType::UInt16), Box::new(values.clone()));
                    Arc::new(field.as_ref().clone().with_data_type(keyed))
                }
                false => Arc::clone(field),
            }
        });
        self.file_schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Self { schema: self.full_schema(), ..self }
    }

    fn full_schema(&self) -> SchemaRef {
        let fields = self.file_schema.fields().iter().chain(&self.location.partitions).chain(&self.row_id);
        Arc::new(Schema::new_with_metadata(
            fields.cloned().collect::<Vec<_>>(),
            self.file_schema.metadata().clone(),
        ))
    }
}

fn without(schema: &Schema, names: &[String]) -> SchemaRef {
    let fields = schema.fields().iter().filter(|field| !names.contains(field.name()));
    Arc::new(Schema::new_with_metadata(fields.cloned().collect::<Vec<_>>(), schema.metadata().clone()))
}

/// Whether a filter gives the same answer wherever, and however often, a scan evaluates it.
pub(crate) fn is_pure(expr: &Expr) -> bool {
    let needs_a_plan = |expr: &Expr| {
        Ok(match expr {
            Expr::ScalarFunction(function) => function.func.as_async().is_some(),
            Expr::ScalarSubquery(_)
            | Expr::InSubquery(_)
            | Expr::Exists(_)
            | Expr::OuterReferenceColumn(..) => true,
            _ => false,
        })
    };
    !expr.is_volatile() && expr.exists(needs_a_plan).is_ok_and(|found| !found)
}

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
            ScanPlan::new(self, session, filters).await?.build(session, projection, limit).await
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
        self.schema.logically_equivalent_names_and_types(&input.schema())?;
        let url = &self.location.urls[0];
        if !url.is_collection()
            || url.get_glob().is_some()
            || self.location.urls.len() > 1
            || self.row_id.is_some()
        {
            return plan_err!(
                "files never change, so INSERT needs a table whose location is one directory, ending in /"
            );
        }
        let partitions =
            self.location.partitions.iter().map(|field| (field.name().clone(), field.data_type().clone()));
        let config = FileSinkConfig {
            original_url: url.to_string(),
            object_store_url: url.object_store(),
            file_group: FileGroup::default(),
            table_paths: vec![url.clone()],
            output_schema: self.schema(),
            table_partition_cols: partitions.collect(),
            insert_op,
            keep_partition_by_columns: session.config_options().execution.keep_partition_by_columns,
            file_extension: EXTENSION.to_owned(),
            file_output_mode: FileOutputMode::Directory,
        };
        // Rows compress only in walk order, so the order of the query is kept unless the table has its own.
        let declared = create_lex_ordering(&self.schema, &self.declared_orders, session.execution_props())?;
        let order = declared.into_iter().next().or_else(|| input.output_ordering().cloned());
        write_plan(input, config, order, &self.options.write)
    }
}
