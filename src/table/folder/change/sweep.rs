//! Removes all that holds no rows of a table: old files, older commits, and what killed writers have left.

use std::collections::{BTreeSet, HashSet};
use std::time::{Duration, SystemTime};

use datafusion::error::Result;
use object_store::ObjectStoreExt;
use object_store::local::LocalFileSystem;
use object_store::path::Path;

use super::Directory;
use super::next_commit::NextCommit;
use super::staging::local_folder;
use crate::error::Place;
use crate::file::remove_if_abandoned;
use crate::table::folder::blocking::blocking;
use crate::table::folder::commits::{Commit, CommitLog};
use crate::table::folder::listing::if_found;
use crate::table::folder::names::{directory_of, enclosing_tables, is_unfinished, joined};
use crate::table::folder::overtaken::until_not_overtaken;
use crate::table::folder::resolve::{Excluded, Exclusion};
use crate::table::folder::snapshot::Snapshot;

/// A store cannot tell whether a writer lives.
const LONGEST_UPLOAD: Duration = Duration::from_secs(24 * 60 * 60);

/// Returns how many files it has removed, other than commits. It leaves those of writers that may be running.
pub(crate) async fn sweep(directory: &Directory) -> Result<usize> {
    let mut snapshot = directory.snapshot().await?;
    let (unfinished, are_all_dead) = remove_unfinished(directory, &snapshot).await?;
    let abandoned = abandoned_writes(&snapshot, are_all_dead);
    if !abandoned.is_empty() {
        for head in &snapshot.heads {
            revoke(&head.log, &abandoned).await?;
        }
        snapshot = directory.snapshot().await?;
    }
    let excluded = snapshot.excluded.iter();
    let spent = excluded.filter(|file| !matches!(file.reason, Exclusion::Written { is_revoked: false, .. }));
    let spent = Vec::from_iter(spent.map(|file| &file.object.location));
    let removed = unfinished + delete(directory, &spent).await?;
    if directory.store.is_local {
        // A sweep that was killed may have removed a file, and not its folder.
        let commits = snapshot
            .heads
            .iter()
            .flat_map(|head| head.commit.removed.iter().map(|file| head.path_of(&file.path)));
        let paths = spent.into_iter().cloned().map(Ok).chain(commits).collect::<Result<Vec<_>>>()?;
        remove_empty_partitions(&snapshot, &paths)?;
    }
    for head in &snapshot.heads {
        let part = directory.narrowed_to(head.root())?;
        until_not_overtaken(|| forget(&part, &head.log)).await?;
    }
    Ok(removed)
}

async fn delete(directory: &Directory, paths: &[&Path]) -> Result<usize> {
    let store = &directory.store;
    let deletes = paths.iter().map(async |path| Ok(if_found(store.objects.delete(path).await)?));
    Ok(store.each(deletes.collect()).await?.len())
}

/// The open writes that have files, and whose writers seem to be dead. One that lives only has to name its files again.
fn abandoned_writes(snapshot: &Snapshot, are_all_dead: bool) -> HashSet<u64> {
    let abandoned = |file: &Excluded| {
        let Exclusion::Written { write, is_revoked: false } = file.reason else { return None };
        let age = SystemTime::from(file.object.last_modified).elapsed().unwrap_or_default();
        (are_all_dead || age > LONGEST_UPLOAD).then_some(write)
    };
    snapshot.excluded.iter().filter_map(abandoned).collect()
}

async fn revoke(log: &CommitLog, writes: &HashSet<u64>) -> Result<()> {
    while let Some(head) = log.head().await? {
        let mut commit = Commit::clone(&head.commit);
        commit.writes.iter_mut().for_each(|write| write.is_revoked |= writes.contains(&write.id));
        if commit.writes == head.commit.writes || log.add(head.number + 1, commit).await?.is_some() {
            break;
        }
    }
    Ok(())
}

/// Returns how many it has removed, and whether it has found that no writer is running.
async fn remove_unfinished(directory: &Directory, snapshot: &Snapshot) -> Result<(usize, bool)> {
    // Only writers from before there were commits put hidden files in a store.
    if !directory.store.is_local {
        return Ok((delete(directory, &Vec::from_iter(&snapshot.unfinished)).await?, false));
    }
    let mut hidden = BTreeSet::new();
    for path in &snapshot.unfinished {
        let mut path = LocalFileSystem::new().path_to_filesystem(path)?;
        if path.parent().and_then(|folder| folder.file_name()?.to_str()).is_some_and(is_unfinished) {
            path.pop();
        }
        hidden.insert(path);
    }
    let remove = |path: std::path::PathBuf| remove_if_abandoned(&path).map(usize::from).at(|| path.display());
    let found = hidden.len();
    let removed = blocking(move || hidden.into_iter().map(remove).sum::<crate::Result<usize>>()).await??;
    Ok((removed, removed == found))
}

/// A partition's name holds one of its rows' values.
fn remove_empty_partitions(snapshot: &Snapshot, files: &[Path]) -> Result<()> {
    let is_inside = |folder: &&str| snapshot.head_of(folder).is_some_and(|head| head.root() != *folder);
    let folders = files.iter().flat_map(|file| enclosing_tables(directory_of(file)).take_while(is_inside));
    for folder in BTreeSet::from_iter(folders).into_iter().rev() {
        // It fails unless the folder is empty.
        _ = std::fs::remove_dir(local_folder(&joined(folder, "")?)?);
    }
    Ok(())
}

/// Has a log forget the files that are gone, and deletes all its commits but the newest.
async fn forget(directory: &Directory, log: &CommitLog) -> Result<()> {
    loop {
        let next = NextCommit::look(directory, log).await?;
        let Some(head) = &next.head else { return Ok(()) };
        let commit = next.up_to_date().await?;
        let is_known =
            |Commit { removed, .. }: &Commit| head.commit.removed.iter().all(|file| removed.contains(file));
        if is_known(&commit) && next.snapshot.missing.is_empty() {
            return head.tidy(0).await;
        }
        if let Some(head) = log.add(next.number(), commit).await? {
            return head.tidy(0).await;
        }
    }
}
