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

mod arguments;
mod boxed;
mod commit;
mod config;
mod counts;
mod factory;
mod format;
mod in_order;
mod listing;
mod provider;
mod read_walk;
mod scan;
mod schema;
mod sequence;
mod sink;
mod statistics;
mod store;
mod walks;
#[cfg(feature = "cluster")]
mod wire;

use std::sync::Arc;

use datafusion::catalog::{DynamicFileCatalog, UrlTableFactory};
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::SessionContext;

#[cfg(feature = "python")]
pub(crate) use boxed::delegate;
use config::WalkConfig;
pub use format::WalkFormat;
#[cfg(any(feature = "cli", feature = "python"))]
pub(crate) use in_order::execute_in_order;
pub use provider::WalkTable;
#[cfg(feature = "cli")]
pub(crate) use {
    config::options_of,
    listing::{Location, has_extension},
    schema::{essence, merge_schemas},
    sink::refuse_glob,
    walks::{summaries, to_list},
};
#[cfg(feature = "cluster")]
pub(crate) use {
    counts::AnswerFromCounts,
    wire::{LogicalCodec, PhysicalCodec, RestoreCopyOptions, prepare},
};

/// Teaches a session the `WALK` file format, the walk extension type, the functions and the `walk.*` settings.
///
/// Queries still cannot name a file in place of a table. [`enable_paths`] allows that.
pub fn register(ctx: &SessionContext) -> Result<()> {
    let state = ctx.state_ref();
    let mut state = state.write();
    if state.config_options().extensions.get::<WalkConfig>().is_some() {
        return Ok(());
    }
    state.config_mut().options_mut().extensions.insert(WalkConfig::default());
    state.config_mut().set_extension(Arc::new(store::Files::new()));
    state.register_file_format(Arc::new(format::WalkFormatFactory), true)?;
    state.table_factories_mut().insert("WALK".to_owned(), Arc::new(factory::ExternalTables));
    state.register_udtf("read_walk", Arc::new(read_walk::ReadWalk));
    state.register_udtf("walk_transitions", Arc::new(sequence::Question::Transitions));
    state.register_udtf("walk_runs", Arc::new(sequence::Question::Runs));
    walks::register(&mut state)?;
    drop(state);
    ctx.add_optimizer_rule(Arc::new(counts::AnswerFromCounts));
    Ok(())
}

/// Lets queries name a `.walk` file, a directory of them or a glob in place of a table, as in
/// `SELECT * FROM 'events.walk'`. Whoever writes the queries can then read any such file that the process can.
///
/// DataFusion's own [`SessionContext::enable_url_table`] does the same for every format, and works too.
/// Its tables have no fixed file order.
pub fn enable_paths(ctx: &SessionContext) {
    add_path_tables(ctx, factory::PathTables::new(ctx));
}

/// Resolves the table names that the session's catalogs do not know with `tables`.
pub(crate) fn add_path_tables(ctx: &SessionContext, tables: impl UrlTableFactory + 'static) {
    let catalogs = Arc::clone(ctx.state_ref().read().catalog_list());
    ctx.register_catalog_list(Arc::new(DynamicFileCatalog::new(catalogs, Arc::new(tables))));
}

impl From<crate::Error> for DataFusionError {
    fn from(error: crate::Error) -> Self {
        Self::External(Box::new(error))
    }
}
