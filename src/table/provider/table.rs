//! A table of one or more `.walk` files.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Constraints, plan_err};
use datafusion::error::Result;
use datafusion::logical_expr::{CreateExternalTable, Expr, SortExpr};
use datafusion::physical_expr::create_lex_ordering;

use crate::array::value_type;
use crate::file::{LogKeys, column_near};
use crate::schema::Conversion;
use crate::table::config::TableOptions;
use crate::table::folder::listing::{Location, TableFile, partition_names};
use crate::table::folder::log::inherit;
use crate::table::folder::partitions;
use crate::table::folder::schema::table_schema;
use crate::table::folder::store::{Files, StoredFile};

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
    /// How values of other types get those of `file_schema`: by a cast if the user has declared them.
    pub(crate) conversion: Conversion,
    /// Whether its scans tell the planner the bounds of their columns.
    pub(crate) is_described: bool,
    pub(crate) row_id: Option<FieldRef>,
    pub(crate) files: Files,
    /// The columns that had files, but none with keys or runs of one value, when the table was opened.
    pub(crate) uncoded: Vec<String>,
    /// The orders that its definition promises for every file.
    pub(crate) declared_orders: Vec<Vec<SortExpr>>,
    pub(crate) schema: SchemaRef,
    pub(crate) options: TableOptions,
    pub(super) definition: Option<String>,
    pub(super) constraints: Constraints,
    pub(super) defaults: HashMap<String, Expr>,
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
        let (listed, opened) = table.open_files(session).await?;
        table.location.fixed = Some(listed.into());
        Ok((table, opened.iter().map(|stored| stored.file.footer.rows).sum()))
    }

    async fn open_files(&self, session: &dyn Session) -> Result<(Vec<TableFile>, Vec<StoredFile>)> {
        let listed = self.location.list(session).await?;
        let store = self.location.store(session)?;
        let opened = self
            .files
            .open_all(session.config_options(), &store, listed.iter().map(|file| &file.object))
            .await?;
        Ok((listed, opened))
    }

    /// The log that it is now, if it is one.
    pub(crate) async fn log(&self, session: &dyn Session) -> Result<Option<LogKeys>> {
        Ok(inherit(&self.options.write, &self.open_files(session).await?.1)?.log()?)
    }

    pub(crate) fn new(
        location: Location,
        file_schema: SchemaRef,
        conversion: Conversion,
        files: Files,
        options: TableOptions,
    ) -> Self {
        let table = Self {
            location,
            schema: Arc::clone(&file_schema),
            file_schema,
            conversion,
            is_described: false,
            row_id: None,
            files,
            uncoded: Vec::new(),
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
        let mut location = Location::parse(locations)?;
        let files = Files::of(session.config());
        let listed = location.list(session).await?;
        if listed.is_empty() {
            let cause =
                if location.urls[0].is_collection() { "no .walk files are there" } else { "no such file" };
            return Err(crate::Error::invalid(format_args!("{}: {cause}", locations[0].as_ref())).into());
        }
        let partitions = match partitions {
            [] => partition_names(&listed),
            typed => typed.iter().map(|name| partitions::unquoted(name)).collect(),
        };
        let objects = listed.iter().map(|file| &file.object);
        let opened = files.open_all(session.config_options(), &location.store(session)?, objects).await?;
        let mut schema = table_schema(&opened, options.strings(session))?;
        // A log stores its entity and its time even where folders name them, and they keep their types.
        let log = opened.iter().find_map(|stored| stored.file.footer.log());
        let partition = |name: &String| match schema.field_with_name(name) {
            Ok(key) if log.iter().flat_map(LogKeys::keys).any(|key| key == name) => {
                Arc::new(Field::new(name, value_type(key.data_type()).clone(), true))
            }
            _ => folder_column(name),
        };
        location.partitions = partitions.iter().map(partition).collect();
        // A glob picks files, whatever folders they are in.
        if !location.has_glob() {
            schema = with_folder_columns(&schema, &listed);
        }
        let schema = without(&schema, &partitions);
        let is_coded = |position, name: &str| {
            opened.iter().map(|stored| &stored.file.footer).any(|footer| {
                column_near(&footer.schema, position, name)
                    .is_some_and(|(column, _)| footer.columns[column].is_coded())
            })
        };
        let names = schema.fields().iter().map(|field| field.name()).enumerate();
        let uncoded = names
            .filter(|(position, name)| !is_coded(*position, name))
            .map(|(_, name)| name.clone())
            .collect();
        Ok(Self { uncoded, ..Self::new(location, schema, Conversion::Exact, files, options) })
    }

    /// The table that a `CREATE EXTERNAL TABLE` statement defines.
    pub(crate) async fn create(session: &dyn Session, statement: &CreateExternalTable) -> Result<Self> {
        let options = TableOptions::parse(&statement.options)?;
        let partitions = &statement.table_partition_cols;
        let declared = statement.schema.as_arrow();
        let table = if declared.fields().is_empty() {
            Self::infer(session, &statement.locations, partitions, options).await?
        } else {
            let partitions = partitions::resolve(partitions, declared)?;
            let field = |name: &String| Ok(declared.field_with_name(name)?.clone().with_nullable(true));
            let fields = partitions.iter().map(field).collect::<Result<Vec<_>>>()?;
            let location = Location { partitions: fields.into(), ..Location::parse(&statement.locations)? };
            Self::new(
                location,
                without(declared, &partitions),
                Conversion::Cast,
                Files::of(session.config()),
                options,
            )
        };
        if table.options.write.entity.is_some() || table.options.write.time.is_some() {
            table.log(session).await?.iter().try_for_each(|log| log.check(&table.schema))?;
        }
        create_lex_ordering(&table.schema, &statement.order_exprs, session.execution_props())?;
        Ok(Self {
            declared_orders: statement.order_exprs.clone(),
            definition: statement.definition.clone(),
            constraints: statement.constraints.clone(),
            defaults: statement.column_defaults.clone(),
            ..table
        })
    }

    fn full_schema(&self) -> SchemaRef {
        let fields = self.file_schema.fields().iter().chain(&self.location.partitions).chain(&self.row_id);
        Arc::new(Schema::new_with_metadata(
            fields.cloned().collect::<Vec<_>>(),
            self.file_schema.metadata().clone(),
        ))
    }
}

/// A column that the names of folders hold.
fn folder_column(name: &str) -> FieldRef {
    Arc::new(Field::new_dictionary(name, DataType::UInt16, DataType::Utf8, true))
}

/// The schema, and then any other columns that the folders of some of these files name.
fn with_folder_columns(schema: &Schema, files: &[TableFile]) -> SchemaRef {
    let mut fields = schema.fields().to_vec();
    let names: BTreeSet<&String> = files.iter().flat_map(TableFile::folder_columns).collect();
    fields.extend(
        names.into_iter().filter(|name| schema.index_of(name).is_err()).map(|name| folder_column(name)),
    );
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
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
            | Expr::OuterReferenceColumn(..)
            | Expr::Lambda(_) => true,
            _ => false,
        })
    };
    !expr.is_volatile() && expr.exists(needs_a_plan).is_ok_and(|found| !found)
}
