//! The DataFusion session of the command line and of Python, behind blocking calls.
//!
//! This module is public only because the `walkstore` binary is a crate of its own. It is no part of the
//! library's API, and changes without notice.

pub(crate) mod stores;
pub(crate) mod stream;

use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use arrow::array::AsArray;
use arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::{TableProvider, UrlTableFactory};
use datafusion::common::ScalarValue;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, ident, lit};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::StreamExt;
use tokio::runtime::Runtime;

use crate::error::{Error, Place, Result};
use crate::export::CopyToParquet;
use crate::file::Fetch;
pub use crate::log::Batches;
use crate::table::{self, Compacted, Leftover, Location, Metrics, Notes, StoreFetch, WalkTable, corrections};
use crate::{Reader, WriteOptions};
use stream::streaming_table;

/// A session with every format and object store that the binary knows. It starts when first used, so
/// commands on one local file never pay for it.
#[derive(Clone, Debug)]
pub struct Engine {
    started: Arc<OnceLock<Started>>,
    text_tables: Arc<dyn UrlTableFactory>,
}

struct Started {
    ctx: SessionContext,
    /// A copy of the session's state, until that may have changed. To make one takes a good part of a lookup's time.
    idle_state: Mutex<Option<SessionState>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

tokio::task_local! {
    static CREATING: Option<String>;
}

/// The name of the table or the view that a statement creates.
fn name_created_by(statement: &Statement) -> Option<String> {
    let name = match statement {
        Statement::CreateExternalTable(table) => &table.name,
        Statement::Statement(statement) => match statement.as_ref() {
            ast::Statement::CreateTable(table) => &table.name,
            ast::Statement::CreateView(view) => &view.name,
            _ => return None,
        },
        _ => return None,
    };
    Some(name.0.last()?.as_ident()?.value.clone())
}

impl Engine {
    /// An engine whose queries read the text files that they name through `text_tables`.
    pub fn new(text_tables: impl UrlTableFactory + 'static) -> Self {
        Self { started: Arc::default(), text_tables: Arc::new(text_tables) }
    }

    /// The threads that all engines share.
    pub(crate) fn runtime() -> &'static Runtime {
        static RUNTIME: OnceLock<Runtime> = OnceLock::new();
        RUNTIME.get_or_init(|| Runtime::new().expect("the system can start threads"))
    }

    /// Whether a location is in an object store, and not a path.
    pub fn is_url(location: &str) -> bool {
        location.contains("://")
    }

    /// The session.
    pub fn context(&self) -> &SessionContext {
        let Started { ctx, idle_state } = self.started();
        // The caller may change it.
        *lock(idle_state) = None;
        ctx
    }

    fn started(&self) -> &Started {
        let start = || {
            let config = SessionConfig::new()
                .with_information_schema(true)
                .with_extension(Arc::new(Notes(|note| _ = writeln!(std::io::stderr(), "note: {note}"))));
            let state = SessionStateBuilder::new_with_default_features()
                .with_config(config)
                .with_runtime_env(stores::runtime_env().build_arc()?)
                .with_physical_optimizer_rule(Arc::new(CopyToParquet));
            let ctx = SessionContext::new_with_state(state.build());
            table::register(&ctx)?;
            corrections::extend_to_all_tables(ctx.state_ref().write().config_mut().options_mut());
            // Each of these resolves the names that those before it do not know.
            table::enable_paths(&ctx);
            table::add_path_tables(&ctx, Arc::clone(&self.text_tables));
            let other_formats = DynamicListTableFactory::default();
            other_formats.session_store().with_state(ctx.state_weak_ref());
            table::add_path_tables(&ctx, Arc::new(other_formats));
            Ok::<_, Error>(Started { ctx, idle_state: Mutex::default() })
        };
        self.started.get_or_init(|| start().expect("the default settings are valid"))
    }

    /// Runs a future of the session to its end.
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        Self::runtime().block_on(future)
    }

    /// Runs a statement that only changes the session, and readies any other to be run.
    pub fn prepare(&self, statement: Statement) -> Result<Arc<dyn ExecutionPlan>> {
        let Started { ctx, idle_state } = self.started();
        let mut state = lock(idle_state).take().unwrap_or_else(|| ctx.state());
        state.mark_start_execution();
        self.block_on(CREATING.scope(name_created_by(&statement), async {
            let plan = corrections::plan_statement(&state, statement).await?;
            if matches!(plan, LogicalPlan::Ddl(_) | LogicalPlan::Statement(_)) {
                return Ok(ctx.execute_logical_plan(plan).await?.create_physical_plan().await?);
            }
            let plan = state.create_physical_plan(&plan).await?;
            *lock(idle_state) = Some(state);
            Ok(plan)
        }))
    }

    /// Whether the statement that is being prepared creates a table of this name. A folder must not then take it.
    pub(crate) fn is_creating(name: &str) -> bool {
        CREATING
            .try_with(|own| own.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name)))
            .unwrap_or(false)
    }

    /// The batches of a plan, in file order if it only filters and projects a scan.
    pub fn run(&self, plan: Arc<dyn ExecutionPlan>) -> Result<Batches> {
        Ok(self
            .iterate(self.block_on(async { table::execute_in_order(plan, self.started().ctx.task_ctx()) })?))
    }

    /// The table of a question's function, given its arguments by name, each a string or NULL.
    pub fn call(&self, function: &str, arguments: &[(&str, Option<&str>)]) -> Result<DataFrame> {
        let named = |&(name, value): &(&str, _)| (Some(name.to_owned()), lit(ScalarValue::from(value)));
        let table =
            table::call_by_name(function, arguments.iter().map(named).collect(), &self.context().state())?;
        Ok(self.context().read_table(table)?)
    }

    /// Merges the files of each partition of a directory table into one.
    pub fn compact(&self, directory: &str, options: &WriteOptions) -> Result<Compacted> {
        Ok(self.block_on(table::compact(&self.context().state(), directory, options))?)
    }

    /// The files in a directory table that hold none of its rows.
    pub fn leftovers(&self, directory: &str) -> Result<Vec<Leftover>> {
        Ok(self.block_on(table::leftovers(&self.context().state(), directory))?)
    }

    /// The batches of a stream, as they come.
    pub(crate) fn iterate(&self, mut stream: SendableRecordBatchStream) -> Batches {
        Box::new(std::iter::from_fn(move || Self::runtime().block_on(stream.next())).map(|batch| Ok(batch?)))
    }

    /// Opens one `.walk` file, which may be the only one of a directory.
    pub fn reader(&self, location: &str) -> Result<Reader> {
        if !Self::is_url(location) && !std::path::Path::new(location).is_dir() {
            return Reader::open(location);
        }
        let mut readers = self.readers(location)?;
        readers
            .pop()
            .filter(|_| readers.is_empty())
            .ok_or_else(|| {
                Error::invalid("it is a directory of several files; name one of them, or compact it")
            })
            .at(|| location)
    }

    /// Opens each file of a table, of which there must be one or more.
    pub(crate) fn readers(&self, location: &str) -> Result<Vec<Reader>> {
        self.open_each(location)?.collect()
    }

    /// Opens each file of a table in turn, so that a damaged file does not hide the others.
    pub fn open_each(&self, location: &str) -> Result<Box<dyn Iterator<Item = Result<Reader>>>> {
        if std::path::Path::new(location).is_file() {
            return Ok(Box::new(std::iter::once(Reader::open(location))));
        }
        let session = self.context().state();
        let parsed = Location::parse(&[location])?;
        let store = parsed.store(&session)?;
        let files = self.block_on(parsed.list(&session)).at(|| location)?;
        if files.is_empty() {
            return Err(Error::invalid("no .walk file is there")).at(|| location);
        }
        let root =
            if Self::is_url(location) { parsed.urls[0].object_store().to_string() } else { "/".to_owned() };
        Ok(Box::new(files.into_iter().map(move |file| {
            let name = format!("{root}{}", file.object.location);
            let bytes = file.object.size;
            let fetch = StoreFetch::new(Arc::clone(&store), file.object, Metrics::default());
            Reader::from_reads(name, bytes, move |ranges| Self::runtime().block_on(fetch.fetch(ranges)))
        })))
    }

    /// The table at a location, with the types that its files store.
    pub fn stored_table(&self, location: &str) -> Result<WalkTable> {
        let mut session = self.context().state();
        session.config_mut().options_mut().set("walk.strings", "stored")?;
        Ok(self.block_on(WalkTable::open(&session, location))?)
    }

    /// Whether a location holds a file, or a directory with `.walk` files.
    pub fn exists(&self, location: &str) -> Result<bool> {
        Ok(!self
            .block_on(Location::parse(&[location])?.list(&self.context().state()))
            .at(|| location)?
            .is_empty())
    }

    /// Whether a file at `file` would be part of the directory table or glob at `table`.
    pub fn would_list(table: &str, file: &str) -> bool {
        let (Ok(table), Ok(file)) = (Location::parse(&[table]), Location::parse(&[file])) else {
            return false;
        };
        let table = &table.urls[0];
        let file = &file.urls[0];
        table.is_collection()
            && table.object_store() == file.object_store()
            && table::holds(table, file.prefix(), false)
    }

    /// Some columns of a table, in table order.
    pub(crate) fn read_in_order(&self, table: &WalkTable, columns: &[usize]) -> Result<Batches> {
        self.run(self.block_on(table.scan(&self.context().state(), Some(&columns.to_vec()), &[], None))?)
    }

    /// Copies an object into `sink`, and returns its size.
    pub(crate) fn download(&self, url: &str, sink: &mut impl Write) -> Result<u64> {
        let url = ListingTableUrl::parse(url)?;
        let store = self.context().runtime_env().object_store(&url)?;
        self.block_on(stores::download(store.as_ref(), url.prefix(), sink))
    }

    /// Writes batches as SQL's `COPY` does: over a file, or as a new file in a directory. Returns the rows written.
    pub fn copy(
        &self,
        schema: SchemaRef,
        batches: Batches,
        location: &str,
        options: &WriteOptions,
    ) -> Result<u64> {
        let ctx = self.context();
        let batches = Mutex::new(Some(batches));
        let once = move |_: &TaskContext| {
            batches
                .lock()
                .ok()
                .and_then(|mut batches| batches.take())
                .unwrap_or_else(|| Box::new(std::iter::empty()))
        };
        let order = options.sorted_by.iter().map(|key| ident(key).sort(true, false)).collect();
        let input = ctx
            .read_table(Arc::new(streaming_table(schema, once)?.with_sort_order(order)))?
            .into_unoptimized_plan();

        let parsed = Location::parse(&[location])?;
        table::refuse_glob(&parsed.urls[0])?;
        let existing = self.block_on(parsed.list(&ctx.state()))?;
        let partitions = table::partition_names(&existing);
        for name in &partitions {
            crate::file::column_index(input.schema().as_arrow(), name)
                .at(|| format!("{location} is partitioned by {name:?}"))?;
        }
        let format = ctx.state().get_file_format_factory("walk").expect("the format is registered");
        let settings = table::options_of(options);
        let plan = LogicalPlanBuilder::copy_to(
            input,
            parsed.urls[0].to_string(),
            format_as_file_type(format),
            settings,
            partitions,
        )?;
        let counts =
            self.block_on(async { ctx.execute_logical_plan(plan.build()?).await?.collect().await })?;
        Ok(counts.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>().values()).sum())
    }
}

impl std::fmt::Debug for Started {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Started").finish_non_exhaustive()
    }
}
