//! Builds the commits of a change from what a directory is now.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::error::Result;
use object_store::ObjectMeta;
use object_store::path::Path;

use super::schema_check::{BeforeAndAfter, check_still_readable};
use super::{Change, Directory, Origin};
use crate::error::{Error, Place};
use crate::table::folder::arrival::FileArrival;
use crate::table::folder::commits::{
    ChangeRecord, Commit, CommitLog, FileEntry, Head, OpenWrite, Operation, RemovedFile, WrittenFile,
    random_id, tag_of,
};
use crate::table::folder::contents::TableContents;
use crate::table::folder::listing::{folder_values, holds};
use crate::table::folder::names::{
    directory_of, joined, merged_generation, merged_name, name_of, part_name, part_number, relative,
};
use crate::table::folder::outline::Outline;
use crate::table::folder::overtaken::overtaken;
use crate::table::folder::partitions::{check_layout, columns_along};
use crate::table::folder::resolve::Exclusion;
use crate::table::folder::snapshot::Snapshot;
use crate::table::folder::table_file::{FilePlace, OutlinedFile, TableFile};

const HISTORY_CHANGES: usize = 20;

/// A directory at one moment, as one log has to record it.
pub(super) struct NextCommit<'a> {
    directory: &'a Directory,
    log: &'a CommitLog,
    pub(super) snapshot: Snapshot,
    pub(super) head: Option<Head>,
}

impl<'a> NextCommit<'a> {
    pub(super) async fn look(directory: &'a Directory, log: &'a CommitLog) -> Result<Self> {
        let snapshot = directory.snapshot().await?;
        let head = snapshot.heads.iter().find(|head| head.log.root == log.root).cloned();
        Ok(Self { directory, log, snapshot, head })
    }

    pub(super) fn number(&self) -> u64 {
        self.head.as_ref().map_or(0, |head| head.number + 1)
    }

    fn is_own(&self, path: &Path) -> bool {
        self.directory.root_of(&self.snapshot, directory_of(path)) == self.log.root.as_ref()
    }

    fn relative(&self, path: &Path) -> String {
        relative(self.log.root.as_ref(), path.as_ref()).unwrap_or_default().to_owned()
    }

    fn entry(&self, file: &TableFile, outline: Arc<Outline>) -> FileEntry {
        let path = self.relative(file.path());
        FileEntry {
            path,
            bytes: file.object.size,
            tag: tag_of(&file.object),
            place: file.place.clone(),
            outline,
        }
    }

    fn removal(&self, object: &ObjectMeta, checksum: u32) -> RemovedFile {
        RemovedFile {
            path: self.relative(&object.location),
            bytes: object.size,
            tag: tag_of(object),
            checksum,
        }
    }

    /// The commit that only records what has happened outside the log: files were put there or removed by hand, and
    /// those that it had removed are gone.
    pub(super) async fn up_to_date(&self) -> Result<Commit> {
        let store = &self.directory.store;
        let mut commit = self.head.as_ref().map(|head| Commit::clone(&head.commit)).unwrap_or_default();
        if self.head.is_none() || !self.snapshot.missing.is_empty() {
            commit.stamp = random_id();
        }
        // The log may be that of a table which the directory is a partition of.
        let is_elsewhere = |path: &str| {
            joined(self.log.root.as_ref(), path).is_ok_and(|path| !holds(&self.directory.url, &path, false))
        };
        commit.files.retain(|file| is_elsewhere(&file.path));
        commit.removed.retain(|file| is_elsewhere(&file.path));

        let describe = async |file: &TableFile| match &file.recorded {
            Some(outline) => Ok((Arc::clone(outline), Vec::new())),
            None => {
                let stored = store.open(&file.object).await?;
                Ok((Outline::with_bounds(&stored).await?, stored.file.footer.replaces.clone()))
            }
        };
        let files = Vec::from_iter(self.snapshot.files.iter().filter(|file| self.is_own(file.path())));
        let descriptions = store.each(files.iter().copied().map(describe).collect()).await?;
        for (file, (outline, replaced)) in files.into_iter().zip(descriptions) {
            commit.files.push(self.entry(file, outline));
            commit.count_from(name_of(file.path()));
            replaced.iter().for_each(|file| commit.count_from(&file.name));
        }
        for excluded in self.snapshot.excluded.iter().filter(|own| self.is_own(&own.object.location)) {
            commit.count_from(name_of(&excluded.object.location));
            if let Exclusion::Removed(checksum) = excluded.reason {
                commit.removed.push(self.removal(&excluded.object, checksum));
            }
        }
        Ok(commit)
    }

    pub(super) async fn has_id(&self, change: &Change) -> Result<bool> {
        match change.id.as_ref().filter(|_| self.head.is_some()) {
            Some(id) => self.snapshot.has_id(self.directory.path(), id).await,
            None => Ok(false),
        }
    }

    /// The commit that gives a change's files new names.
    pub(super) async fn reserving(&self, change: &Change, write: u64) -> Result<Commit> {
        let mut commit = self.up_to_date().await?;
        self.take_removed(change, &mut commit.files.clone())?;
        // Folders share numbers, so that one append has one number unless it is cut by time.
        let mut counts = HashMap::<(&Path, bool), u64>::new();
        let mut files = Vec::new();
        for file in &change.added {
            let is_appended = matches!(file.origin, Origin::Appended(_));
            let count = counts.entry((&file.folder, is_appended)).or_default();
            let name = if is_appended {
                part_name(commit.next_part + *count)
            } else {
                merged_name(commit.next_merged + *count)
            };
            *count += 1;
            files.push(WrittenFile { name, bytes: file.bytes, checksum: file.outline.checksum });
        }
        files.iter().for_each(|file| commit.count_from(&file.name));
        commit.writes.retain(|other| other.id != write);
        commit.writes.push(OpenWrite { id: write, is_revoked: false, files });
        Ok(commit)
    }

    /// The objects at some paths, if they are all there and all this write's.
    pub(super) fn published(&self, write: u64, paths: &[Path]) -> Option<Vec<ObjectMeta>> {
        let own: HashMap<_, _> = self.written_by(write).map(|object| (&object.location, object)).collect();
        paths.iter().map(|path| own.get(path).copied().cloned()).collect()
    }

    pub(super) fn written_by(&self, id: u64) -> impl Iterator<Item = &ObjectMeta> {
        let excluded = self.snapshot.excluded.iter();
        let own =
            excluded.filter(move |own| matches!(own.reason, Exclusion::Written { write, .. } if write == id));
        own.map(|excluded| &excluded.object)
    }

    /// Takes out of some entries those that a change removes, which must all be there.
    fn take_removed(&self, change: &Change, entries: &mut Vec<FileEntry>) -> Result<Vec<RemovedFile>> {
        let mut wanted: HashMap<String, &OutlinedFile> =
            change.removed.iter().map(|file| (self.relative(file.file.path()), file)).collect();
        let is_wanted = |entry: &mut FileEntry| {
            let is_same =
                wanted.get(&entry.path).is_some_and(|file| file.outline.checksum == entry.outline.checksum);
            is_same && wanted.remove(&entry.path).is_some()
        };
        let taken =
            entries.extract_if(.., is_wanted).map(|FileEntry { path, bytes, tag, outline, .. }| {
                RemovedFile { path, bytes, tag, checksum: outline.checksum }
            });
        let taken = taken.collect();
        match wanted.values().next() {
            Some(file) => Err(overtaken(format_args!("{} was removed or replaced", file.name)).into()),
            None => Ok(taken),
        }
    }

    /// The commit that makes a change, whose files are now these objects.
    pub(super) async fn committing(
        &self,
        change: &Change,
        write: u64,
        objects: Vec<ObjectMeta>,
    ) -> Result<Commit> {
        let mut commit = self.up_to_date().await?;
        let removed = self.take_removed(change, &mut commit.files)?;
        commit.removed.extend(removed);
        let added = Vec::from_iter(change.added.iter().zip(objects).map(|(new, object)| {
            let place = match &new.origin {
                &Origin::Appended(stored) => {
                    FilePlace { arrival: FileArrival { commit: self.number(), stored }, sorts_as: None }
                }
                Origin::Rewritten(place) => place.clone(),
            };
            let name = self.directory.store.name(&object.location);
            let folders = folder_values(&self.directory.url, &object.location);
            let file = TableFile { place, ..TableFile::new(object, folders) };
            OutlinedFile { file, outline: Arc::clone(&new.outline), name }
        }));
        self.check_and_declare(change, &added, &mut commit).await?;
        commit.files.extend(added.iter().map(|new| self.entry(&new.file, Arc::clone(&new.outline))));

        commit.period = change.period.or(commit.period);
        commit.writes.retain(|other| other.id != write);
        // The files of other writes may hold what this erases, and nothing tells a killed writer from a slow one.
        commit.writes.iter_mut().for_each(|other| other.is_revoked |= change.operation.erases());
        if let Some(head) = &self.head {
            for OutlinedFile { file, outline, .. } in &change.removed {
                let id = commit.id_of_file(name_of(file.path()), file.object.size, outline.checksum);
                commit.recent_ids.push(id);
            }
            change.id.iter().for_each(|id| head.add_id(&mut commit, self.directory.path(), id));
            head.move_ids_out(&mut commit).await?;
        }
        commit.history.drain(..commit.history.len().saturating_sub(HISTORY_CHANGES - 1));
        commit.history.push(ChangeRecord {
            commit: self.number(),
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            operation: change.operation,
            id: change.id.clone(),
            files_added: change.added.len() as u64,
            files_removed: change.removed.len() as u64,
            rows_added: change.rows_added() as u64,
            rows_removed: change.rows_removed() as u64,
        });
        Ok(commit)
    }

    async fn check_and_declare(
        &self,
        change: &Change,
        added: &[OutlinedFile],
        commit: &mut Commit,
    ) -> Result<()> {
        let store = &self.directory.store;
        let url = &self.directory.url;
        if let Some(first) = added.first().filter(|_| change.operation == Operation::Append) {
            check_layout(&self.snapshot, &Vec::from_iter(first.file.folder_columns().cloned())).at(|| url)?;
        }
        let before = TableContents::of(store, &self.snapshot).await?;
        let mut after = before.clone();
        let removed: HashSet<&Path> = change.removed.iter().map(|old| old.file.path()).collect();
        after.files.retain(|file| !removed.contains(file.file.path()));
        after.files.extend_from_slice(added);
        if !removed.is_empty() {
            after.files.sort_by_cached_key(|file| file.file.table_order());
        }
        let above = self.relative(url.prefix());
        let partitions = columns_along(&above).chain(self.snapshot.partition_names()).collect();
        let checked = BeforeAndAfter { before: &before, after, added, partitions };
        let declaration = checked.check(store, change, "the table").await.map_err(Error::from).at(|| url)?;
        commit.declaration = declaration.or(commit.declaration.take());
        if !above.is_empty() && !added.is_empty() {
            self.check_other_partitions(added, commit).await.map_err(Error::from).at(|| url)?;
        }
        Ok(())
    }

    /// Keeps a write to one partition's folder from making the table around it unreadable.
    async fn check_other_partitions(&self, added: &[OutlinedFile], commit: &Commit) -> Result<()> {
        let store = &self.directory.store;
        let whole = self.directory.widened_to(self.log.root.as_ref())?.snapshot().await?;
        let before = TableContents::of(store, &whole).await?;
        let kept: HashSet<&str> = commit.files.iter().map(|entry| entry.path.as_str()).collect();
        let mut after = before.clone();
        after.files.retain(|own| {
            own.file.recorded.is_none() || kept.contains(self.relative(own.file.path()).as_str())
        });
        after.files.extend_from_slice(added);
        after.declarations =
            Vec::from_iter(commit.declaration.clone().map(|own| (own, "the table".to_owned())));
        check_still_readable(store, &before, &after, added).await
    }
}

impl Commit {
    /// Keeps new files from getting this name, or one that sorts before it.
    fn count_from(&mut self, name: &str) {
        let after = |number: Option<u64>| number.map_or(0, |number| number + 1);
        self.next_part = self.next_part.max(after(part_number(name)));
        self.next_merged = self.next_merged.max(after(merged_generation(name)));
    }
}
