//! The DataFusion session of the command line and of Python, behind blocking calls.
//!
//! This module is public only because the `walkstore` binary is a crate of its own. It is no part of the
//! library's API, and changes without notice.

pub(crate) mod stores;
pub(crate) mod stream;
mod tables;

use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use datafusion::catalog::UrlTableFactory;
use datafusion::common::ScalarValue;
use datafusion::datasource::dynamic_file::DynamicListTableFactory;
use datafusion::execution::{SendableRecordBatchStream, SessionState, SessionStateBuilder};
use datafusion::logical_expr::{LogicalPlan, lit};
use datafusion::optimizer::Optimizer;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use futures::StreamExt;
use tokio::runtime::Runtime;

use crate::error::{Error, Result};
use crate::export::CopyToParquet;
pub use crate::log::Batches;
use crate::table::{self, Notes, Progress, ProgressBar, RereadsStreams, SnapshotPlanner, corrections};

/// A session with every format and object store that the binary knows. It starts when first used, so
/// commands on one local file never pay for it.
#[derive(Clone, Debug)]
pub struct Engine {
    started: Arc<OnceLock<Started>>,
    text_tables: Arc<dyn UrlTableFactory>,
    progress: Option<Arc<Progress>>,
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
        Self { started: Arc::default(), text_tables: Arc::new(text_tables), progress: None }
    }

    /// Has long work call `start` with its name and its number of steps.
    #[must_use]
    pub fn with_progress(self, start: fn(&'static str, u64) -> ProgressBar) -> Self {
        Self { progress: Some(Arc::new(Progress(start))), ..self }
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
            let mut config = SessionConfig::new()
                .with_information_schema(true)
                .with_extension(Arc::new(RereadsStreams))
                .with_extension(Arc::new(Notes(|note| _ = writeln!(std::io::stderr(), "note: {note}"))));
            self.progress.iter().for_each(|progress| config.set_extension(Arc::clone(progress)));
            // With this planner there already, `register` need not build the state anew.
            let state = SnapshotPlanner::default()
                .add_to(SessionStateBuilder::new_with_default_features(), &Optimizer::new().rules)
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

    /// The batches of a stream, as they come.
    pub(crate) fn iterate(&self, mut stream: SendableRecordBatchStream) -> Batches {
        Box::new(std::iter::from_fn(move || Self::runtime().block_on(stream.next())).map(|batch| Ok(batch?)))
    }
}

impl std::fmt::Debug for Started {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Started").finish_non_exhaustive()
    }
}
