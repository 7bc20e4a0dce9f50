//! Sets a listing against the commits that were read after it.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::error::Result;
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta, ObjectStore, ObjectStoreExt};

use super::arrival::{FileArrival, StoredArrival};
use super::by_hand::{checksum_of, find_removed, follow_moves};
use super::commits::{Commit, FileEntry, Head, STAMP, nearest_head, tag_of};
use super::listing::if_found;
use super::names::{directory_of, is_numbered, name_of};
use super::overtaken::{is_overtaken, overtaken};
use super::replaced::find_replaced;
use super::store::TableStore;
use super::table_file::{FilePlace, TableFile};

/// A `.walk` file in a table's directory that holds none of its rows.
#[derive(Clone, Debug)]
pub(crate) struct Excluded {
    pub(crate) object: ObjectMeta,
    pub(crate) reason: Exclusion,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Exclusion {
    /// The write of this id has made it, and has not committed.
    Written { write: u64, is_revoked: bool },
    /// A commit has removed it, or a merged file has replaced it. It has this checksum.
    Removed(u32),
    /// An upload that was repeated late has brought it back.
    Stray,
}

#[derive(Default)]
pub(super) struct Resolved {
    pub(super) files: Vec<TableFile>,
    pub(super) heads: Vec<Head>,
    pub(super) excluded: Vec<Excluded>,
    pub(super) missing: Vec<Path>,
}

enum Verdict {
    Counts(TableFile),
    Excluded(Excluded),
    /// A commit has it, but the store does not.
    Missing(Path),
    Gone,
}

/// A path that the listing or a commit has.
struct Candidate<'a> {
    head: &'a Head,
    listed: Option<ObjectMeta>,
    entry: Option<&'a FileEntry>,
}

/// The table of the `listed` files, and of those that commits have and that `selects` takes in.
pub(super) async fn resolve(
    store: &TableStore,
    heads: Vec<Head>,
    listed: Vec<ObjectMeta>,
    selects: &(dyn Fn(&Path) -> bool + Sync),
) -> Result<Resolved> {
    let mut resolved = Resolved::default();
    let mut candidates = HashMap::<Path, Candidate>::new();
    for object in listed {
        match nearest_head(&heads, directory_of(&object.location)) {
            Some(head) => {
                candidates
                    .insert(object.location.clone(), Candidate { head, listed: Some(object), entry: None });
            }
            None => resolved.files.push(TableFile::new(object, Vec::new())),
        }
    }
    for head in &heads {
        let entries = head.commit.files.iter().map(|entry| (&entry.path, Some(entry)));
        // A removed file comes first, since a later one may have taken its name.
        for (path, entry) in head.commit.removed.iter().map(|file| (&file.path, None)).chain(entries) {
            let path = head.path_of(path)?;
            let is_own =
                nearest_head(&heads, directory_of(&path)).is_some_and(|own| own.root() == head.root());
            if is_own && selects(&path) {
                candidates.entry(path).or_insert(Candidate { head, listed: None, entry }).entry = entry;
            }
        }
    }
    let keeps_tags =
        candidates.values().any(|own| own.listed.as_ref().zip(own.entry).is_some_and(is_unchanged));
    let is_a_copy = !keeps_tags && candidates.values().any(|own| own.entry.is_some());
    let verdicts = candidates.into_iter().map(|(path, candidate)| candidate.judge(store, path, keeps_tags));
    for verdict in store.each(verdicts.collect()).await? {
        match verdict {
            Verdict::Counts(file) => resolved.files.push(file),
            Verdict::Excluded(excluded) => resolved.excluded.push(excluded),
            Verdict::Missing(path) => resolved.missing.push(path),
            Verdict::Gone => {}
        }
    }
    resolved.heads = heads;
    for at in 0..resolved.heads.len() {
        reconcile(store, &mut resolved, at, is_a_copy).await?;
    }
    let replaced = find_replaced(store, &resolved.files).await?;
    for (file, checksum) in std::mem::take(&mut resolved.files).into_iter().zip(replaced) {
        match checksum.map(Exclusion::Removed) {
            Some(reason) => resolved.excluded.push(Excluded { object: file.object, reason }),
            None => resolved.files.push(file),
        }
    }
    Ok(resolved)
}

/// Settles what the files mean that a log has and its directory lacks, and the other way round.
async fn reconcile(store: &TableStore, resolved: &mut Resolved, at: usize, is_a_copy: bool) -> Result<()> {
    let Resolved { files, heads, excluded, missing } = resolved;
    let head = &heads[at];
    let is_own = |path: &Path| {
        nearest_head(heads, directory_of(path)).is_some_and(|nearest| nearest.root() == head.root())
    };
    let missing = Vec::from_iter(missing.iter().filter(|path| is_own(path)));
    let new_files = files.iter_mut().filter(|file| file.recorded.is_none() && is_own(file.path())).collect();
    if missing.is_empty() {
        let removed = HashMap::<Path, u32>::from_iter(find_removed(store, head, new_files, is_a_copy).await?);
        for TableFile { object, .. } in files.extract_if(.., |file| removed.contains_key(file.path())) {
            excluded.push(Excluded { reason: Exclusion::Removed(removed[&object.location]), object });
        }
    } else if head.log.newest_number().await? != Some(head.number) {
        return Err(overtaken(format_args!("{} is no longer the newest commit", head.name)).into());
    } else if follow_moves(store, head, &missing, new_files).await? == 0
        && missing.len() == head.commit.files.len()
    {
        // Whoever removes all of a table's files by hand starts afresh.
        heads[at].commit =
            Arc::new(Commit { declaration: None, period: None, ..Commit::clone(&head.commit) });
    }
    Ok(())
}

fn is_unchanged((object, entry): (&ObjectMeta, &FileEntry)) -> bool {
    object.size == entry.bytes && tag_of(object) == entry.tag
}

impl Candidate<'_> {
    /// A copy of a whole table has other tags than its commits record, unless the store `keeps_tags`.
    async fn judge(self, store: &TableStore, path: Path, keeps_tags: bool) -> Result<Verdict> {
        let Some(entry) = self.entry else { return self.judge_unrecorded(store, &path, keeps_tags).await };
        let object = match self.listed {
            Some(object) => Some(object),
            None => if_found(store.objects.head(&path).await)?,
        };
        let Some(object) = object else { return Ok(Verdict::Missing(path)) };
        let is_replaced = !is_unchanged((&object, entry))
            && checksum_of(store, &object).await?.is_some_and(|own| own != entry.outline.checksum);
        let mut file = TableFile { place: entry.place.clone(), ..TableFile::new(object, Vec::new()) };
        match is_replaced {
            true => file.place.arrival.stored = StoredArrival::Nothing,
            false => file.recorded = Some(Arc::clone(&entry.outline)),
        }
        Ok(Verdict::Counts(file))
    }

    async fn judge_unrecorded(&self, store: &TableStore, path: &Path, keeps_tags: bool) -> Result<Verdict> {
        // Since the listing, a writer may have removed the file and then forgotten it.
        let found = if_found(store.objects.get_opts(path, GetOptions::new().with_head(true)).await)?;
        let Some(found) = found else { return Ok(Verdict::Gone) };
        let is_stamped =
            found.attributes.get(&STAMP).is_some_and(|own| own.as_ref() == self.head.stamp_of(path));
        // The listing's time is finer than that of a request, and a cache knows the file by it.
        let is_as_listed =
            |listed: &ObjectMeta| listed.size == found.meta.size && listed.e_tag == found.meta.e_tag;
        let object = self.listed.clone().filter(is_as_listed).unwrap_or(found.meta);

        let commit = &self.head.commit;
        let mut suspicions = Vec::new();
        for write in &commit.writes {
            let reason = Exclusion::Written { write: write.id, is_revoked: write.is_revoked };
            let own =
                write.files.iter().filter(|file| file.name == name_of(path) && file.bytes == object.size);
            suspicions.extend(own.map(|file| (file.checksum, reason)));
        }
        for file in commit.removed.iter().filter(|file| Some(file.path.as_str()) == self.head.relative(path))
        {
            // The same bytes, written again under a user's own name, are new rows.
            let is_same_file = is_numbered(name_of(path)) || !keeps_tags || file.tag == tag_of(&object);
            if file.bytes == object.size && is_same_file {
                suspicions.push((file.checksum, Exclusion::Removed(file.checksum)));
            }
        }
        let checksum = match suspicions.is_empty() {
            true => None,
            false => match checksum_of(store, &object).await {
                Err(error) if is_overtaken(&error) && if_found(store.objects.head(path).await)?.is_none() => {
                    return Ok(Verdict::Gone);
                }
                checksum => checksum?,
            },
        };
        let confirmed =
            suspicions.into_iter().find(|&(own, _)| checksum.is_none_or(|checksum| checksum == own));
        Ok(match confirmed.map(|(_, reason)| reason).or(is_stamped.then_some(Exclusion::Stray)) {
            Some(reason) => Verdict::Excluded(Excluded { object, reason }),
            None => {
                let arrival = FileArrival { commit: self.head.number + 1, stored: StoredArrival::Nothing };
                let place = FilePlace { arrival, sorts_as: None };
                Verdict::Counts(TableFile { place, ..TableFile::new(object, Vec::new()) })
            }
        })
    }
}
