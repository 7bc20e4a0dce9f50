//! Adds files to a directory table and removes others, in one step.
//!
//! 1. A writer finishes its files under hidden names.
//! 2. A first commit gives them numbers that are never used again, and tells readers to pass over them.
//! 3. The files get their names.
//! 4. A second commit makes them the table's, in place of any that they replace.
//! 5. The writer sweeps away what is no longer needed.

mod next_commit;
mod one_file;
mod publish;
mod schema_check;
mod staging;
mod sweep;
mod transaction;
mod upload;

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::not_impl_err;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::prelude::SessionConfig;
use object_store::path::Path;
use tempfile::TempPath;

use super::arrival::StoredArrival;
use super::commits::{CommitLog, Operation};
use super::names::{directory_of, enclosing_tables, relative};
use super::outline::Outline;
use super::overtaken::beyond_retry;
use super::partitions::columns_along;
use super::period::Period;
use super::snapshot::Snapshot;
use super::store::TableStore;
use super::table_file::{FilePlace, OutlinedFile};
pub(crate) use one_file::{behind_links, put_file, replace_file, start_file};
pub(crate) use schema_check::first_misfit;
pub(crate) use staging::Staging;
pub(crate) use sweep::sweep;
use transaction::Transaction;

/// A directory that is being changed.
#[derive(Clone, Debug)]
pub(crate) struct Directory {
    pub(crate) store: TableStore,
    pub(crate) url: ListingTableUrl,
    /// Where notes go.
    pub(crate) config: SessionConfig,
}

impl Directory {
    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        Snapshot::take(&self.store, &self.url).await
    }

    pub(crate) fn path(&self) -> &str {
        self.url.prefix().as_ref()
    }

    /// The directory whose log a folder's files belong to, or will.
    fn root_of<'a>(&self, snapshot: &'a Snapshot, folder: &'a str) -> &'a str {
        let inside = enclosing_tables(folder).take_while(|table| relative(self.path(), table).is_some());
        snapshot.head_of(folder).map(|head| head.root()).or(inside.last()).unwrap_or(folder)
    }

    /// The partition columns of a file in the whole table that it belongs to, of which this may be a partition.
    pub(crate) fn partitions_of(&self, snapshot: &Snapshot, file: &Path) -> Vec<String> {
        let folder = directory_of(file);
        columns_along(relative(self.root_of(snapshot, folder), folder).unwrap_or_default()).collect()
    }

    /// The part of it that belongs to the log at `root`.
    fn narrowed_to(&self, root: &str) -> Result<Self> {
        let Some(inner) = relative(self.path(), root).filter(|inner| !inner.is_empty()) else {
            return Ok(self.clone());
        };
        let mut url = self.url.get_url().clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(inner.split('/')).push("");
        }
        Ok(Self { url: ListingTableUrl::try_new(url, None)?, ..self.clone() })
    }

    /// The table at `root`, which it is a partition of.
    fn widened_to(&self, root: &str) -> Result<Self> {
        let mut url = self.url.get_url().clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty();
            for _ in relative(root, self.path()).unwrap_or_default().split_terminator('/') {
                segments.pop();
            }
            segments.push("");
        }
        Ok(Self { url: ListingTableUrl::try_new(url, None)?, ..self.clone() })
    }
}

/// A finished file that no reader can see yet.
pub(crate) struct NewFile {
    contents: TempPath,
    _staging: Arc<Staging>,
    bytes: u64,
    outline: Arc<Outline>,
    folder: Path,
    pub(crate) origin: Origin,
}

/// Where a new file's rows come from, which settles its place in the table.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Appended(StoredArrival),
    /// Other files of the table.
    Rewritten(FilePlace),
}

pub(crate) struct Change {
    pub(crate) operation: Operation,
    pub(crate) added: Vec<NewFile>,
    /// The change is overtaken unless these are all still there.
    pub(crate) removed: Vec<OutlinedFile>,
    /// An append does nothing if another has had this id.
    pub(crate) id: Option<String>,
    /// The period that the table is to be partitioned by from now on.
    pub(crate) period: Option<Period>,
    /// Types that the table's columns are to grow to.
    pub(crate) widened: Option<SchemaRef>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Outcome {
    Committed,
    /// An append with its id came first.
    Repeated,
}

impl Change {
    pub(crate) fn new(operation: Operation) -> Self {
        Self { operation, added: Vec::new(), removed: Vec::new(), id: None, period: None, widened: None }
    }

    /// The same change without its files.
    fn settings(&self) -> Self {
        Self {
            id: self.id.clone(),
            period: self.period,
            widened: self.widened.clone(),
            ..Self::new(self.operation)
        }
    }

    /// Commits it to a directory that was as `snapshot` says. An error leaves the table as it was, unless it says not.
    pub(crate) async fn commit(self, directory: &Directory, snapshot: &Snapshot) -> Result<Outcome> {
        let mut outcome = Outcome::Repeated;
        let mut changed = Vec::new();
        for (root, mut change) in self.by_log(directory, snapshot)?.into_iter().rev() {
            let log = CommitLog::new(&directory.store, &root)?;
            let name = directory.store.name(&log.root);
            // A table within the directory has ids of its own, which the directory's must not be taken for.
            let depth = relative(directory.path(), &root).unwrap_or_default().split_terminator('/').count();
            change.id = change.id.map(|id| "../".repeat(depth) + &id);
            match Transaction::new(directory.narrowed_to(&root)?, log, change).run().await {
                Ok(Outcome::Committed) => outcome = Outcome::Committed,
                Ok(Outcome::Repeated) => continue,
                Err(error) if changed.is_empty() => return Err(error),
                Err(error) => {
                    let state =
                        format!("only these tables within {} have changed: {changed:?}", directory.url);
                    return Err(beyond_retry(state, error));
                }
            }
            changed.push(name);
        }
        Ok(outcome)
    }

    /// Its part for each log. There are several only if folders of the directory were made as tables of their own.
    fn by_log(self, directory: &Directory, snapshot: &Snapshot) -> Result<BTreeMap<String, Self>> {
        let settings = self.settings();
        let root_of = |folder: &str| directory.root_of(snapshot, folder).to_owned();
        let mut parts = BTreeMap::new();
        // The directory's own log is the one that is asked for settings and ids.
        if self.id.is_some() || self.period.is_some() || self.widened.is_some() {
            parts.insert(root_of(directory.path()), settings.settings());
        }
        for file in self.added {
            parts
                .entry(root_of(file.folder.as_ref()))
                .or_insert_with(|| settings.settings())
                .added
                .push(file);
        }
        for file in self.removed {
            let root = root_of(directory_of(file.file.path()));
            parts.entry(root).or_insert_with(|| settings.settings()).removed.push(file);
        }
        let keeps_its_rows = |part: &Self| part.rows_added() == part.rows_removed();
        if settings.operation == Operation::Update && parts.len() > 1 && !parts.values().all(keeps_its_rows) {
            return not_impl_err!(
                "{} is made of several tables, and UPDATE cannot move rows between them",
                directory.url
            );
        }
        Ok(parts)
    }

    fn rows_added(&self) -> usize {
        self.added.iter().map(|file| file.outline.rows).sum()
    }

    fn rows_removed(&self) -> usize {
        self.removed.iter().map(|file| file.outline.rows).sum()
    }
}
