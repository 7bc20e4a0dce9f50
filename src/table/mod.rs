//! SQL over `.walk` files, with DataFusion.
//!
//! ```
//! use datafusion::prelude::SessionContext;
//!
//! # #[tokio::main]
//! # async fn main() -> datafusion::error::Result<()> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("orders.walk");
//! # let path = path.display();
//! let ctx = SessionContext::new();
//! walkstore::table::register(&ctx)?;
//!
//! ctx.sql(&format!("COPY (VALUES ('new'), ('paid')) TO '{path}'")).await?.collect().await?;
//! let rows = ctx.sql(&format!("SELECT * FROM read_walk('{path}') WHERE row_id = 1")).await?;
//! assert_eq!(rows.count().await?, 1);
//! # Ok(())
//! # }
//! ```
//!
//! `docs/sql.md` is the reference for what queries can do.

mod boxed;
mod compact;
mod config;
pub(crate) mod corrections;
mod edit;
mod folder;
mod functions;
mod lineage;
mod notes;
mod planner;
mod pool;
mod progress;
mod provider;
#[cfg(feature = "cli")]
mod report;
mod rules;
mod scan;
mod summary;
#[cfg(feature = "cluster")]
mod wire;
mod write;

use std::sync::Arc;

use datafusion::catalog::{DynamicFileCatalog, UrlTableFactory};
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::SessionContext;

#[cfg(any(feature = "cluster", feature = "python"))]
pub(crate) use boxed::delegate;
pub use compact::{CompactOptions, Compacted, compact};
use config::WalkConfig;
pub use folder::period::Period;
use folder::store;
use functions::{questions, read_walk, walks};
pub use provider::format::WalkFormat;
pub use provider::table::WalkTable;
use provider::{factory, format};
use rules::{copies, summarize};
#[cfg(feature = "cli")]
pub(crate) use scan::execute_in_order;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use {
    config::AppendOptions,
    folder::commits::{ChangeRecord, Operation},
    progress::ProgressBar,
    report::{FileReport, Leftover, TableReport},
};
#[cfg(feature = "cli")]
pub(crate) use {
    config::options_of,
    folder::fetch::{Metrics, StoreFetch},
    folder::listing::holds,
    folder::location::Location,
    folder::names::has_extension,
    folder::overtaken::until_not_overtaken,
    folder::table_file::{TableFile, partition_names},
    functions::questions::call_by_name,
    functions::walks::{summaries, to_list},
    notes::Notes,
    planner::{RereadsStreams, SnapshotPlanner},
    pool::workspace,
    progress::Progress,
    provider::declared_log::DeclaredLog,
    report::{check_commits, report},
    write::refuse_glob,
};
#[cfg(feature = "cluster")]
pub(crate) use {scan::AsPlanned, wire::PhysicalCodec, write::WriteExec};

/// Teaches a session the `WALK` file format, the walk extension type, the functions and the `walk.*` settings.
///
/// `docs/sql.md` lists what it changes in queries of other tables.
/// Queries still cannot name a file in place of a table. [`enable_paths`] allows that.
pub fn register(ctx: &SessionContext) -> Result<()> {
    let state = ctx.state_ref();
    let mut state = state.write();
    if state.config_options().extensions.get::<WalkConfig>().is_some() {
        return Ok(());
    }
    planner::SnapshotPlanner::install(&mut state);
    state.config_mut().options_mut().extensions.insert(WalkConfig::default());
    state.config_mut().set_extension(Arc::new(store::Files::new()));
    state.register_file_format(Arc::new(format::WalkFormatFactory), true)?;
    state.table_factories_mut().insert("WALK".to_owned(), Arc::new(factory::ExternalTables));
    state.register_udtf("read_walk", Arc::new(read_walk::ReadWalk));
    questions::register(&mut state)?;
    walks::register(&mut state)?;
    let session = state.clone();
    state.add_analyzer_rule(Arc::new(copies::CopyLogs { session: session.clone() }));
    state.add_analyzer_rule(Arc::new(edit::PlanEdits));
    drop(state);
    ctx.add_optimizer_rule(Arc::new(summarize::Summarize));
    corrections::register(ctx)?;
    // Its sort would hide the casts of an `INSERT` from their correction.
    ctx.add_analyzer_rule(Arc::new(copies::InsertLogs(copies::CopyLogs { session })));
    Ok(())
}

/// Lets queries name a `.walk` file, a directory of them or a glob in place of a table, as in
/// `SELECT * FROM 'events.walk'`. Whoever writes the queries can then read any such file that the process can.
///
/// DataFusion's own [`SessionContext::enable_url_table`] does the same for every format, and works too.
/// Its tables have no fixed file order.
pub fn enable_paths(ctx: &SessionContext) {
    add_path_tables(ctx, Arc::new(factory::PathTables::new(ctx)));
}

/// Resolves the table names that the session's catalogs do not know with `tables`.
pub(crate) fn add_path_tables(ctx: &SessionContext, tables: Arc<dyn UrlTableFactory>) {
    let catalogs = Arc::clone(ctx.state_ref().read().catalog_list());
    ctx.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, tables)));
}

impl From<crate::Error> for DataFusionError {
    fn from(error: crate::Error) -> Self {
        Self::External(Box::new(error))
    }
}
