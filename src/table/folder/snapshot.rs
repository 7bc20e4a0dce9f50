//! A table's files as they were at one moment.
//!
//! A listing shows what is in a directory, and the newest commit says which of that is the table's. The commit is read
//! after the listing, so it knows of every listed file that a writer has made. Any other was put there by hand.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use object_store::ObjectMeta;
use object_store::path::Path;

use super::commits::{CommitLog, Declaration, Head, nearest_head, root_of_commit};
use super::listing::{folder_values, holds, list_all, may_reach, named_file};
use super::names::{
    directory_of, enclosing_tables, has_extension, is_unfinished, merged_generation, name_of, relative,
};
use super::overtaken::{overtaken, until_not_overtaken};
use super::period::Period;
use super::resolve::{Excluded, Exclusion, Resolved, resolve};
use super::store::TableStore;
use super::table_file::{TableFile, partition_names};

#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    /// In table order. Their folders' values are text.
    pub(crate) files: Vec<TableFile>,
    /// Whether its URL names a file, and not a directory or a glob.
    pub(crate) is_one_file: bool,
    /// The newest commit of each log that has a say in it. A directory has one, unless it is made of other tables.
    pub(crate) heads: Vec<Head>,
    /// The `.walk` files that hold none of its rows.
    pub(crate) excluded: Vec<Excluded>,
    /// The files that a commit has, but that were removed by hand.
    pub(crate) missing: Vec<Path>,
    /// The hidden files of writers that are running, or were killed.
    pub(crate) unfinished: Vec<Path>,
    /// The partition columns of a table that has no files.
    declared_partitions: Vec<String>,
}

impl Snapshot {
    pub(crate) async fn take(store: &TableStore, url: &ListingTableUrl) -> Result<Self> {
        if let Some(object) = named_file(store.objects.as_ref(), url).await? {
            let files = vec![TableFile::new(object, Vec::new())];
            return Ok(Self { files, is_one_file: true, ..Self::default() });
        }
        until_not_overtaken(|| Self::take_once(store, url)).await
    }

    async fn take_once(store: &TableStore, url: &ListingTableUrl) -> Result<Self> {
        let listed = list_all(store.objects.as_ref(), url.prefix()).await?;
        let selects = |path: &Path| holds(url, path, store.descends);
        let selected = Vec::from_iter(listed.iter().filter(|object| selects(&object.location)).cloned());
        let roots =
            paths(&listed).filter_map(root_of_commit).filter(|root| may_reach(url, root, store.descends));
        let heads = heads_at(store, roots.chain(enclosing_tables(url.prefix().as_ref())).collect()).await?;

        let has_no_log = |path: &&Path| selects(path) && nearest_head(&heads, directory_of(path)).is_none();
        if heads.is_empty() || paths(&selected).any(|path| has_no_log(&path)) {
            let later = list_all(store.objects.as_ref(), url.prefix()).await?;
            let is_known = |root| heads.iter().any(|head| head.root() == root);
            let roots = paths(&later).filter_map(root_of_commit);
            if !roots.filter(|root| may_reach(url, root, store.descends)).all(is_known)
                || !only_appends_between(paths(&listed).filter(has_no_log), paths(&later).filter(has_no_log))
            {
                return Err(overtaken(format_args!("{url} was rewritten while it was being listed")).into());
            }
        }
        let mut snapshot = Self::new(resolve(store, heads, selected, &selects).await?);
        for file in &mut snapshot.files {
            file.folders = folder_values(url, file.path());
        }
        snapshot.keep_heads_with_a_say(url);
        let is_hidden = |path: &&Path| {
            relative(url.prefix().as_ref(), path.as_ref())
                .is_some_and(|own| own.split('/').any(is_unfinished))
        };
        snapshot.unfinished = paths(&listed).filter(is_hidden).cloned().collect();
        Ok(snapshot)
    }

    /// The table of some files that DataFusion has listed, perhaps long ago.
    pub(crate) async fn of_listed(store: &TableStore, listed: Vec<ObjectMeta>) -> Result<Self> {
        let folders: HashSet<&str> = paths(&listed).map(directory_of).collect();
        let heads = heads_at(store, folders.into_iter().flat_map(enclosing_tables).collect()).await?;
        let names: HashSet<Path> = paths(&listed).cloned().collect();
        let snapshot = Self::new(resolve(store, heads, listed, &|path| names.contains(path)).await?);

        // A file that a rewrite has removed can be left out only if the new files are listed too.
        let is_being_written = |excluded: &&Excluded| matches!(excluded.reason, Exclusion::Written { .. });
        let written =
            snapshot.excluded.iter().filter(is_being_written).map(|excluded| &excluded.object.location);
        let accounted: HashSet<&Path> = snapshot.files.iter().map(TableFile::path).chain(written).collect();
        for gone in names.iter().filter(|path| !accounted.contains(path)) {
            let Some(head) = nearest_head(&snapshot.heads, directory_of(gone)) else { continue };
            let is_beside = |path: &Path| directory_of(path) == directory_of(gone);
            let mut live = head.commit.files.iter().filter_map(|entry| head.path_of(&entry.path).ok());
            if live.any(|path| is_beside(&path) && !names.contains(&path)) {
                return Err(
                    overtaken(format_args!("{} was removed after it was listed", store.name(gone))).into()
                );
            }
        }
        Ok(snapshot)
    }

    fn new(Resolved { mut files, heads, excluded, missing }: Resolved) -> Self {
        files.sort_by_cached_key(TableFile::table_order);
        Self { files, heads, excluded, missing, ..Self::default() }
    }

    /// Drops the logs of other tables that lie near a directory or a glob.
    fn keep_heads_with_a_say(&mut self, url: &ListingTableUrl) {
        let folder = url.prefix().as_ref();
        let own = nearest_head(&self.heads, folder).filter(|_| url.get_glob().is_none());
        if let Some(head) = own
            && let Some(declared) = &head.commit.declaration
        {
            let depth = relative(head.root(), folder).unwrap_or_default().split_terminator('/').count();
            self.declared_partitions = declared.partitions.iter().skip(depth).cloned().collect();
        }
        let excluded = self.excluded.iter().map(|excluded| &excluded.object.location);
        let files = self.files.iter().map(TableFile::path).chain(excluded);
        let heads = files.filter_map(|path| nearest_head(&self.heads, directory_of(path))).chain(own);
        let roots: HashSet<&str> = heads.map(Head::root).collect();
        self.heads = self.heads.iter().filter(|head| roots.contains(head.root())).cloned().collect();
    }

    /// The files of one or more snapshots, one after another.
    pub(super) fn union(mut snapshots: Vec<Arc<Self>>) -> Arc<Self> {
        if snapshots.len() == 1 {
            return snapshots.remove(0);
        }
        let mut union = Self::default();
        for snapshot in snapshots {
            union.files.extend_from_slice(&snapshot.files);
            union.heads.extend_from_slice(&snapshot.heads);
        }
        Arc::new(union)
    }

    /// Whether no table is there. One whose rows have all been deleted still is.
    pub(crate) fn is_vacant(&self) -> bool {
        self.files.is_empty() && self.declarations().next().is_none()
    }

    /// What commits say of the table beyond what its files do, each with the name of its commit.
    pub(crate) fn declarations(&self) -> impl Iterator<Item = (&Declaration, &str)> {
        self.heads.iter().filter_map(|head| Some((head.commit.declaration.as_ref()?, head.name.as_str())))
    }

    pub(crate) fn partition_names(&self) -> Vec<String> {
        if self.files.is_empty() { self.declared_partitions.clone() } else { partition_names(&self.files) }
    }

    /// The newest commit of the log that a folder's files belong to.
    pub(crate) fn head_of(&self, folder: &str) -> Option<&Head> {
        nearest_head(&self.heads, folder)
    }

    /// Whether an append to a folder has had an id.
    pub(crate) async fn has_id(&self, folder: &str, id: &str) -> Result<bool> {
        match self.head_of(folder) {
            Some(head) => head.has_id(folder, id).await,
            None => Ok(false),
        }
    }

    /// The period that a folder keeps in files of its own.
    pub(crate) fn period_of(&self, folder: &str) -> Option<Period> {
        self.head_of(folder)?.commit.period
    }
}

fn paths(objects: &[ObjectMeta]) -> impl Iterator<Item = &Path> {
    objects.iter().map(|object| &object.location)
}

/// The directory of the table with a log that a file is in, if there is one.
pub(crate) async fn enclosing_log(store: &TableStore, file: &Path) -> Result<Option<String>> {
    let heads = heads_at(store, enclosing_tables(directory_of(file)).collect()).await?;
    let is_in_table = |_: &&Head| has_extension(name_of(file)) && !name_of(file).starts_with('.');
    Ok(heads.last().filter(is_in_table).map(|head| store.name(&head.log.root)))
}

/// The newest commits of those of some folders that have a log, in the order of their paths.
async fn heads_at(store: &TableStore, roots: BTreeSet<&str>) -> Result<Vec<Head>> {
    let head = |root| async move { CommitLog::new(store, root)?.head().await };
    Ok(store.each(roots.into_iter().map(head).collect()).await?.into_iter().flatten().collect())
}

/// Without a log, a listing that a compaction overtakes can miss both the merged file and those that it replaces.
fn only_appends_between<'a>(
    earlier: impl Iterator<Item = &'a Path>,
    mut later: impl Iterator<Item = &'a Path>,
) -> bool {
    let mut missing: HashSet<&Path> = earlier.collect();
    later.all(|path| missing.remove(path) || merged_generation(name_of(path)).is_none()) && missing.is_empty()
}
