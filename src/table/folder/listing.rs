//! Which files a path, a URL or a glob takes in.

use datafusion::common::ScalarValue;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use futures::TryStreamExt;
use glob::{MatchOptions, Pattern};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::names::{has_extension, relative};
use super::partitions::{self, decode};

/// As in a shell, `*` stops at a `/` and skips hidden names.
const GLOB: MatchOptions =
    MatchOptions { case_sensitive: true, require_literal_separator: true, require_literal_leading_dot: true };

/// Parses a path, URL or glob. The name of an existing file is never taken for a glob.
pub(super) fn parse_url(location: &str) -> Result<ListingTableUrl> {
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

/// The columns that those folders name, and their values as text.
pub(super) fn folder_values(url: &ListingTableUrl, file: &Path) -> Vec<(String, ScalarValue)> {
    let named = folders_of(url, file).into_iter().flatten().filter_map(partitions::parse);
    named.map(|(column, text)| (column, ScalarValue::Utf8(text))).collect()
}

/// Whether a file is part of the table at a directory or a glob.
pub(crate) fn holds(url: &ListingTableUrl, file: &Path, descends: bool) -> bool {
    file.filename().is_some_and(|name| has_extension(name) && !name.starts_with('.'))
        && reaches(url, file, descends)
}

/// Whether a directory or a glob takes in a file. A directory takes in its partitions, and other folders only
/// if it `descends`. So do the directories that a glob matches, if it ends in `/`.
pub(super) fn reaches(url: &ListingTableUrl, file: &Path, descends: bool) -> bool {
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

/// Whether a directory or a glob could take in a file of the table in a folder, or of one of its partitions.
pub(super) fn may_reach(url: &ListingTableUrl, table: &str, descends: bool) -> bool {
    let folders = relative(url.prefix().as_ref(), table).unwrap_or_default().split_terminator('/');
    let is_entered = |folder: &str| descends || folder.contains('=');
    let Some(glob) = url.get_glob() else { return folders.into_iter().all(is_entered) };
    // Only a pattern with a `/` after it stands for a folder.
    let mut patterns = glob.as_str().rsplit_once('/').into_iter().flat_map(|(folders, _)| folders.split('/'));
    for folder in folders {
        let is_reached = match patterns.next() {
            Some("**") => return true,
            Some(pattern) => Pattern::new(pattern).ok().is_none_or(|pattern| {
                pattern.matches_with(folder, GLOB) || pattern.matches_with(&decode(folder), GLOB)
            }),
            None => glob.as_str().ends_with('/') && is_entered(folder),
        };
        if !is_reached {
            return false;
        }
    }
    true
}

/// The one file that a URL names, if it names one.
pub(super) async fn named_file(store: &dyn ObjectStore, url: &ListingTableUrl) -> Result<Option<ObjectMeta>> {
    if url.is_collection() {
        return Ok(None);
    }
    Ok(if_found(store.head(url.prefix()).await)?)
}

/// Everything in a folder, at any depth.
pub(super) async fn list_all(
    store: &dyn ObjectStore,
    folder: &Path,
) -> object_store::Result<Vec<ObjectMeta>> {
    store.list(Some(folder)).try_collect().await
}

/// The answer to a request, unless there is no such object.
pub(super) fn if_found<T>(answer: object_store::Result<T>) -> object_store::Result<Option<T>> {
    match answer {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        answer => answer.map(Some),
    }
}
