//! Knows a table's own files again, after they were moved or copied back by hand.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::error::Result;
use object_store::ObjectMeta;
use object_store::path::Path;

use super::commits::{FileEntry, Head};
use super::names::{is_numbered, name_of};
use super::store::TableStore;
use super::table_file::TableFile;
use crate::error::{Error, ErrorKind};

/// It has none if it is damaged. It is then taken for the file that a commit says, and a read of it reports the damage.
pub(super) async fn checksum_of(store: &TableStore, object: &ObjectMeta) -> Result<Option<u32>> {
    match store.open(object).await.map_err(Error::from) {
        Ok(stored) => Ok(Some(stored.file.checksum())),
        Err(error) if error.kind() == ErrorKind::Corrupt => Ok(None),
        Err(error) => Err(error.into()),
    }
}

/// Gives the place of each `missing` file to a new one with the same bytes, and returns how many it has found.
pub(super) async fn follow_moves(
    store: &TableStore,
    head: &Head,
    missing: &[&Path],
    new_files: Vec<&mut TableFile>,
) -> Result<usize> {
    let missing: HashSet<&str> = missing.iter().filter_map(|path| head.relative(path)).collect();
    let mut by_size = HashMap::<u64, Vec<&FileEntry>>::new();
    for entry in head.commit.files.iter().filter(|entry| missing.contains(entry.path.as_str())) {
        by_size.entry(entry.bytes).or_default().push(entry);
    }
    let mut found = 0;
    for file in new_files {
        let Some(entries) = by_size.get_mut(&file.object.size) else { continue };
        let checksum = checksum_of(store, &file.object).await?;
        let same = (0..entries.len()).filter(|&at| Some(entries[at].outline.checksum) == checksum);
        // Of several with the same bytes, it is most likely the one with its name.
        if let Some(at) = same.min_by_key(|&at| !entries[at].path.ends_with(name_of(file.path()))) {
            let entry = entries.remove(at);
            file.place = entry.place.clone();
            file.recorded = Some(Arc::clone(&entry.outline));
            found += 1;
        }
    }
    Ok(found)
}

/// The new files that a commit has removed before, with their checksums. A backup that is refreshed still has those.
///
/// A user's own name may be given to the same rows again, so it tells nothing unless the table `is_a_copy`.
pub(super) async fn find_removed(
    store: &TableStore,
    head: &Head,
    mut new_files: Vec<&mut TableFile>,
    is_a_copy: bool,
) -> Result<Vec<(Path, u32)>> {
    new_files.retain(|file| is_a_copy || is_numbered(name_of(file.path())));
    if new_files.is_empty() {
        return Ok(Vec::new());
    }
    let ids = head.all_ids().await?;
    // Two partitions can have the same file, and it may be a copy of the one that is left.
    let live: HashSet<u32> = head.commit.files.iter().map(|entry| entry.outline.checksum).collect();
    let checksums =
        store.each(new_files.iter().map(|file| checksum_of(store, &file.object)).collect()).await?;
    let removed = new_files.iter().zip(checksums).filter_map(|(file, checksum)| {
        let id = head.commit.id_of_file(name_of(file.path()), file.object.size, checksum?);
        (ids.contains(&id) && !live.contains(&checksum?)).then_some((file.path().clone(), checksum?))
    });
    Ok(removed.collect())
}
