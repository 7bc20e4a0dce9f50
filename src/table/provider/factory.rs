//! Makes tables for `CREATE EXTERNAL TABLE`, and for paths that queries name.

use std::fmt;
use std::sync::Arc;

use datafusion::catalog::{Session, TableProvider, TableProviderFactory, UrlTableFactory};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::CreateExternalTable;
use datafusion::prelude::SessionContext;
use futures::future::BoxFuture;

use super::table::WalkTable;
use crate::error::{Error, ErrorKind};
use crate::table::boxed::delegate;
use crate::table::folder::location::Location;
use crate::table::folder::names::has_extension;
use crate::table::folder::overtaken::is_overtaken;

#[derive(Debug)]
pub(crate) struct ExternalTables;

impl TableProviderFactory for ExternalTables {
    delegate! {
        fn create<'a, 'b, 'c>(&'a self, session: &'b dyn Session, statement: &'c CreateExternalTable)
            -> Result<Arc<dyn TableProvider>> = Self::open
    }
}

impl ExternalTables {
    fn open<'a>(
        &self,
        session: &'a dyn Session,
        statement: &'a CreateExternalTable,
    ) -> BoxFuture<'a, Result<Arc<dyn TableProvider>>> {
        Box::pin(async { Ok(Arc::new(WalkTable::create(session, statement).await?) as _) })
    }
}

pub(crate) struct PathTables {
    /// The session's current state. The session owns this factory, so the factory must not own it.
    session: Box<dyn Fn() -> Option<SessionState> + Send + Sync>,
}

impl PathTables {
    pub(crate) fn new(ctx: &SessionContext) -> Self {
        let state = ctx.state_weak_ref();
        Self { session: Box::new(move || state.upgrade().map(|state| state.read().clone())) }
    }
}

impl UrlTableFactory for PathTables {
    delegate! {
        fn try_new<'a, 'b>(&'a self, path: &'b str) -> Result<Option<Arc<dyn TableProvider>>> = Self::open
    }
}

impl PathTables {
    fn open<'a>(&'a self, path: &'a str) -> BoxFuture<'a, Result<Option<Arc<dyn TableProvider>>>> {
        Box::pin(self.find(path))
    }

    async fn find(&self, path: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        // Every unknown name comes here, those of table functions and common table expressions too.
        let could_be_a_directory = path.contains(['/', '*']) || std::path::Path::new(path).is_dir();
        if !has_extension(path) && !could_be_a_directory {
            return Ok(None);
        }
        let Some(session) = (self.session)() else { return Ok(None) };
        if !has_extension(path) && !holds_walk_files(&session, path).await? {
            return Ok(None);
        }
        Ok(Some(Arc::new(WalkTable::open(&session, path).await?)))
    }
}

async fn holds_walk_files(session: &SessionState, path: &str) -> Result<bool> {
    let Ok(location) = Location::parse(&[path]) else { return Ok(false) };
    match location.snapshot(session).await.map_err(Error::from) {
        Ok(snapshot) => Ok(!snapshot.is_one_file && !snapshot.is_vacant()),
        // These show that a walk table is there. Any other fault is left to the formats that are tried next.
        Err(error)
            if is_overtaken(&error)
                || matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::NewerFormat) =>
        {
            Err(error.into())
        }
        Err(_) => Ok(false),
    }
}

impl fmt::Debug for PathTables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PathTables").finish_non_exhaustive()
    }
}
