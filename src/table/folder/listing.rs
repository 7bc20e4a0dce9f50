//! Finds the files of a table, and puts them in table order.
//!
//! DataFusion's own listing is cached until the session writes to the table, and is unordered. Row
//! numbers need a fixed order and other processes may append, so every scan lists afresh.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::datatypes::{Field, Fields};
use datafusion::catalog::Session;
use datafusion::common::{ScalarValue, exec_err, plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::prelude::SessionConfig;
use futures::TryStreamExt;
use glob::MatchOptions;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::fetch::is_local;
use super::names::{directory_of, has_extension, merged_generation, part_number};
use super::partitions::{self, decode, rank};
use super::replaced::{find_replaced, is_merged};
use super::store::Files;

/// As in a shell, `*` stops at a `/` and skips hidden names.
const GLOB: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

/// A store lists this many objects in one request, and so as they were at one moment.
const PAGE_OBJECTS: usize = 1000;
const MOST_LISTINGS: usize = 8;

/// One version of one of a table's files.
#[derive(Clone, Debug)]
pub(crate) struct TableFile {
    pub(crate) object: ObjectMeta,
    /// The columns that its folders name, and their values. Those of partition columns have the column's type,
    /// and any others are text.
    pub(crate) folders: Vec<(String, ScalarValue)>,
}

impl TableFile {
    pub(crate) fn folder_value(&self, column: &str) -> Option<&ScalarValue> {
        self.folders.iter().rfind(|(name, _)| name == column).map(|(_, value)| value)
    }

    pub(crate) fn folder_columns(&self) -> impl Iterator<Item = &String> {
        self.folders.iter().map(|(name, _)| name)
    }
}

/// The columns that the folders of all these files name.
pub(crate) fn partition_names(files: &[TableFile]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for name in files.first().into_iter().flat_map(TableFile::folder_columns) {
        if !names.contains(name) && files.iter().all(|file| file.folder_value(name).is_some()) {
            names.push(name.clone());
        }
    }
    names
}

/// Where a table's files are.
#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub(crate) urls: Vec<ListingTableUrl>,
    /// The columns that every file's folders must name.
    pub(crate) partitions: Fields,
    /// The files, if they are not to be listed again.
    pub(crate) fixed: Option<Arc<[TableFile]>>,
}

impl Location {
    pub(crate) fn new(urls: Vec<ListingTableUrl>) -> Self {
        Self { urls, partitions: Fields::empty(), fixed: None }
    }

    pub(crate) fn parse(locations: &[impl AsRef<str>]) -> Result<Self> {
        let urls =
            locations.iter().map(|location| parse_url(location.as_ref())).collect::<Result<Vec<_>>>()?;
        match urls.first() {
            Some(first) if urls.iter().all(|url| url.object_store() == first.object_store()) => {
                Ok(Self::new(urls))
            }
            _ => plan_err!("a table needs one or more locations, all in the same object store"),
        }
    }

    pub(crate) fn store(&self, session: &dyn Session) -> Result<Arc<dyn ObjectStore>> {
        session.runtime_env().object_store(&self.urls[0])
    }

    pub(crate) fn has_glob(&self) -> bool {
        self.urls.iter().any(|url| url.get_glob().is_some())
    }

    /// The table's files, in order.
    pub(crate) async fn list(&self, session: &dyn Session) -> Result<Vec<TableFile>> {
        Ok(self.list_in(&self.store(session)?, session.config()).await?.0)
    }

    /// The table's files, and those beside them that a merged file has replaced.
    pub(crate) async fn list_in(
        &self,
        store: &Arc<dyn ObjectStore>,
        config: &SessionConfig,
    ) -> Result<(Vec<TableFile>, Vec<ObjectMeta>)> {
        if let Some(files) = &self.fixed {
            return Ok((files.to_vec(), Vec::new()));
        }
        let mut files = Vec::new();
        for url in &self.urls {
            let descends = !config.options().execution.listing_table_ignore_subdirectory;
            for object in list(store.as_ref(), url, descends).await? {
                files.push(self.file(url, object)?);
            }
        }
        without_replaced(files, store, &Files::of(config)).await
    }

    /// The files of any format at its first URL, in order. A glob also takes in what it would in DataFusion.
    #[cfg(feature = "cli")]
    pub(crate) async fn list_any_format(&self, store: &dyn ObjectStore) -> Result<Vec<TableFile>> {
        let url = &self.urls[0];
        let mut objects = match head(store, url).await? {
            Some(object) => vec![object],
            None => {
                let is_in = |object: &ObjectMeta| {
                    reaches(url, &object.location, false) || url.contains(&object.location, true)
                };
                store
                    .list(Some(url.prefix()))
                    .try_filter(|object| std::future::ready(is_in(object)))
                    .try_collect()
                    .await?
            }
        };
        objects.sort_by_cached_key(|object| table_order(&object.location));
        objects.into_iter().map(|object| self.file(url, object)).collect()
    }

    fn file(&self, url: &ListingTableUrl, object: ObjectMeta) -> Result<TableFile> {
        let path = &object.location;
        let folders = folders_of(url, &object.location).unwrap_or_default();
        let typed = |(name, text): (String, Option<String>)| {
            let mut value = ScalarValue::Utf8(text);
            if let Some((_, field)) = self.partitions.find(&name) {
                value = value.cast_to(field.data_type()).map_err(|error| error.context(path.as_ref()))?;
            }
            Ok((name, value))
        };
        let folders = folders.into_iter().filter_map(partitions::parse).map(typed).collect::<Result<_>>()?;
        let file = TableFile { object, folders };
        let unnamed = |field: &&Arc<Field>| file.folder_value(field.name()).is_none();
        match self.partitions.iter().find(unnamed) {
            Some(field) => Err(plan_datafusion_err!(
                "{} is in no folder for the partition column {:?}",
                file.object.location,
                field.name()
            )),
            None => Ok(file),
        }
    }
}

/// Splits listed files into those that hold a table's rows, and those that a merged file has replaced.
pub(crate) async fn without_replaced(
    listed: Vec<TableFile>,
    store: &Arc<dyn ObjectStore>,
    files: &Files,
) -> Result<(Vec<TableFile>, Vec<ObjectMeta>)> {
    let are_replaced =
        find_replaced(store, files, &Vec::from_iter(listed.iter().map(|file| &file.object))).await?;
    let mut live = Vec::new();
    let mut replaced = Vec::new();
    for (file, is_replaced) in listed.into_iter().zip(are_replaced) {
        if is_replaced { replaced.push(file.object) } else { live.push(file) }
    }
    Ok((live, replaced))
}

/// Parses a path, URL or glob. The name of an existing file is never taken for a glob.
fn parse_url(location: &str) -> Result<ListingTableUrl> {
    let path = std::path::Path::new(location);
    let literal = (location.contains(['*', '?', '[']) && path.exists())
        .then(|| std::path::absolute(path).ok())
        .flatten();
    let url = literal.and_then(|path| {
        if path.is_dir() { url::Url::from_directory_path(path) } else { url::Url::from_file_path(path) }.ok()
    });
    if let Some(url) = url {
        return ListingTableUrl::try_new(url, None);
    }
    // DataFusion finds globs only in local paths.
    let before_glob = location.split_once('*').filter(|_| location.contains("://"));
    match before_glob.and_then(|(before, _)| before.rfind('/')).map(|slash| location.split_at(slash + 1)) {
        Some((directory, glob)) => ListingTableUrl::parse(directory)?.with_glob(glob),
        None => ListingTableUrl::parse(location),
    }
}

/// The folders between a location and a file under it.
fn folders_of<'a>(url: &'a ListingTableUrl, file: &'a Path) -> Option<Vec<&'a str>> {
    let mut folders: Vec<&str> = url.strip_prefix(file)?.collect();
    folders.pop().map(|_| folders)
}

/// Whether a file is part of the table at a directory or a glob.
pub(crate) fn holds(url: &ListingTableUrl, file: &Path, descends: bool) -> bool {
    file.filename().is_some_and(|name| has_extension(name) && !name.starts_with('.'))
        && reaches(url, file, descends)
}

/// Whether a directory or a glob takes in a file. A directory takes in its partitions, and other folders only
/// if it `descends`. So do the directories that a glob matches, if it ends in `/`.
fn reaches(url: &ListingTableUrl, file: &Path, descends: bool) -> bool {
    let (Some(folders), Some(name)) = (folders_of(url, file), file.filename()) else { return false };
    let are_entered = |folders: &[&str]| descends || folders.iter().all(|folder| folder.contains('='));
    match url.get_glob() {
        None => are_entered(&folders),
        Some(glob) => {
            let matches = |folders: &[&str], last: &str| {
                let path = [folders, &[last]].concat().join("/");
                glob.matches_with(&path, GLOB) || glob.matches_with(&decode(&path), GLOB)
            };
            let is_in_match = |depth| matches(&folders[..depth], "") && are_entered(&folders[depth..]);
            matches(&folders, name) || glob.as_str().ends_with('/') && (1..=folders.len()).any(is_in_match)
        }
    }
}

/// The one file that a URL names, if it names one.
async fn head(store: &dyn ObjectStore, url: &ListingTableUrl) -> Result<Option<ObjectMeta>> {
    if url.is_collection() {
        return Ok(None);
    }
    match store.head(url.prefix()).await {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        found => Ok(Some(found?)),
    }
}

async fn list(store: &dyn ObjectStore, url: &ListingTableUrl, descends: bool) -> Result<Vec<ObjectMeta>> {
    if let Some(object) = head(store, url).await? {
        return Ok(vec![object]);
    }
    let list_all = || store.list(Some(url.prefix())).try_collect::<Vec<ObjectMeta>>();
    let mut objects = list_all().await?;
    let may_be_torn = is_local(store) || objects.len() >= PAGE_OBJECTS;
    let own = |objects: &mut Vec<ObjectMeta>| objects.retain(|object| holds(url, &object.location, descends));
    own(&mut objects);
    // A listing that a compaction overtakes can miss both the merged file and those that it replaces.
    for listings in (1..=MOST_LISTINGS).filter(|_| may_be_torn) {
        let mut later = list_all().await?;
        own(&mut later);
        if only_appends_between(&objects, &later) {
            break;
        }
        if listings == MOST_LISTINGS {
            return exec_err!("{url}: the table changed each time that it was listed; try again");
        }
        objects = later;
    }
    objects.sort_by_cached_key(|object| table_order(&object.location));
    Ok(objects)
}

fn only_appends_between(earlier: &[ObjectMeta], later: &[ObjectMeta]) -> bool {
    let mut missing: HashSet<&Path> = earlier.iter().map(|object| &object.location).collect();
    later.iter().all(|object| missing.remove(&object.location) || !is_merged(object)) && missing.is_empty()
}

/// Where a file comes in its table. A merged file comes before all others in its folder and appended files after
/// them, whatever those are called, so that old rows keep their numbers.
pub(crate) fn table_order(file: &Path) -> impl Ord + use<> {
    let directory = directory_of(file);
    let name = file.filename().unwrap_or_default();
    let folders: Vec<_> = directory.split_terminator('/').map(rank).collect();
    (folders, directory.to_owned(), merged_generation(name).is_none(), part_number(name), name.to_owned())
}
