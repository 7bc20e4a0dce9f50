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
use crate::file::LogKeys;
use crate::schema::Conversion;
use crate::table::config::TableOptions;
use crate::table::folder::arrival::arrival_field;
use crate::table::folder::contents::TableContents;
use crate::table::folder::location::Location;
use crate::table::folder::names::directory_of;
use crate::table::folder::overtaken::until_not_overtaken;
use crate::table::folder::partitions;
use crate::table::folder::pins::Pins;
use crate::table::folder::snapshot::Snapshot;
use crate::table::folder::store::Files;
use crate::table::folder::table_file::TableFile;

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
    /// Whether a `DELETE` or an `UPDATE` picks its rows, which may drop files without opening them.
    pub(crate) is_edited: bool,
    pub(crate) row_id: Option<FieldRef>,
    /// Its keys, if it has been found to be a log whose partitions share entities.
    pub(crate) interleaved_log: Option<LogKeys>,
    /// Whether it has the arrival of each row as its last column.
    has_arrivals: bool,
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
        let (snapshot, contents) = contents_at(&table.location, session).await?;
        table.location.fixed = Some(snapshot);
        Ok((table, contents.rows()))
    }

    /// What it is made of now.
    pub(crate) async fn contents(&self, session: &dyn Session) -> Result<TableContents> {
        Ok(contents_at(&self.location, session).await?.1)
    }

    /// The log that it is now, if it is one.
    pub(crate) async fn log(&self, session: &dyn Session) -> Result<Option<LogKeys>> {
        Ok(self.contents(session).await?.inherit(&self.options.write)?.log()?)
    }

    /// The same table with its [`Self::interleaved_log`], if it is now such a log, and commits tell when its rows arrived.
    pub(crate) async fn marked_if_interleaved(mut self, session: &dyn Session) -> Result<Option<Self>> {
        let snapshot = self.location.snapshot(session).await?;
        let mut folders = snapshot.files.iter().map(|file| directory_of(file.path()));
        let first = folders.next();
        if snapshot.heads.len() != 1 || folders.all(|folder| Some(folder) == first) {
            return Ok(None);
        }
        let is_shared = |log: &LogKeys| {
            log.keys().all(|key| self.schema.index_of(key).is_ok())
                && !snapshot.partition_names().contains(&log.entity)
        };
        self.interleaved_log = self.log(session).await.ok().flatten().filter(is_shared);
        Ok(self.interleaved_log.is_some().then_some(self))
    }

    /// Adds the arrival of each row as a last column.
    pub(crate) fn with_arrivals(mut self) -> Self {
        self.has_arrivals = true;
        self.interleaved_log = None;
        self.schema = self.full_schema();
        self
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
            is_edited: false,
            interleaved_log: None,
            has_arrivals: false,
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
        let (snapshot, contents) = contents_at(&location, session).await?;
        if snapshot.is_vacant() {
            let cause =
                if location.urls[0].is_collection() { "no .walk files are there" } else { "no such file" };
            return Err(crate::Error::invalid(format_args!("{}: {cause}", locations[0].as_ref())).into());
        }
        let partitions = match partitions {
            [] => snapshot.partition_names(),
            typed => typed.iter().map(|name| partitions::unquoted(name)).collect(),
        };
        let mut schema = contents.table_schema(options.strings(session))?;
        // A log stores its entity and its time even where folders name them, and they keep their types.
        let log =
            contents.files.iter().find_map(|file| file.outline.log()).or_else(|| contents.log().ok()?);
        let partition = |name: &String| match schema.field_with_name(name) {
            Ok(key) if log.iter().flat_map(LogKeys::keys).any(|key| key == name) => {
                Arc::new(Field::new(name, value_type(key.data_type()).clone(), true))
            }
            _ => folder_column(name),
        };
        location.partitions = partitions.iter().map(partition).collect();
        // A glob picks files, whatever folders they are in.
        if !location.has_glob() {
            schema = with_folder_columns(&schema, &snapshot.files);
        }
        let schema = without(&schema, &partitions);
        let uncoded = (schema.fields().iter().enumerate())
            .filter(|(position, field)| !contents.columns(*position, field).any(|column| column.is_coded))
            .map(|(_, field)| field.name().clone())
            .collect();
        Ok(Self { uncoded, ..Self::new(location, schema, Conversion::Widen, files, options) })
    }

    /// The table that a `CREATE EXTERNAL TABLE` statement defines.
    pub(crate) async fn create(session: &dyn Session, statement: &CreateExternalTable) -> Result<Self> {
        let options = TableOptions::parse(&statement.options)?;
        if options.append.id.is_some() {
            return plan_err!("id is an option of one COPY, and not of a table");
        }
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

    /// The columns that number its rows.
    pub(super) fn numbers(&self) -> impl Iterator<Item = FieldRef> {
        self.row_id.clone().into_iter().chain(self.has_arrivals.then(arrival_field))
    }

    fn full_schema(&self) -> SchemaRef {
        let fields = self.file_schema.fields().iter().chain(&self.location.partitions).cloned();
        Arc::new(Schema::new_with_metadata(
            fields.chain(self.numbers()).collect::<Vec<_>>(),
            self.file_schema.metadata().clone(),
        ))
    }
}

async fn contents_at(location: &Location, session: &dyn Session) -> Result<(Arc<Snapshot>, TableContents)> {
    let look = || async {
        let snapshot = location.snapshot(session).await?;
        let contents = TableContents::of(&location.store(session)?, &snapshot).await?;
        Ok((snapshot, contents))
    };
    // A query that has pinned its snapshot must start again as a whole.
    if Pins::are_in_use() { look().await } else { until_not_overtaken(look).await }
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
