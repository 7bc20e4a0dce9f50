//! Finds the files whose rows a merged file has taken over.
//!
//! A merged file lists them in its footer, so its one rename is the whole commit. They are removed after that, and
//! until then every reader leaves them out. They go by their contents as well as their names, so a later file is
//! never taken for one of them.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::error::Result;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::fetch::Metrics;
use super::names::{directory_of, merged_generation, part_number};
use super::store::{Files, StoredFile};
use crate::file::ReplacedFile;

pub(crate) fn is_merged(object: &ObjectMeta) -> bool {
    object.location.filename().and_then(merged_generation).is_some()
}

/// How a merged file would list this one.
pub(crate) fn identity(object: &ObjectMeta, stored: &StoredFile) -> ReplacedFile {
    let name = object.location.filename().unwrap_or_default().to_owned();
    ReplacedFile { name, bytes: object.size, checksum: stored.file.checksum() }
}

/// Whether each of some listed files has been replaced by another of them.
pub(crate) async fn find_replaced(
    store: &Arc<dyn ObjectStore>,
    files: &Files,
    objects: &[&ObjectMeta],
) -> Result<Vec<bool>> {
    let mut replaced = vec![false; objects.len()];
    let mut merged =
        Vec::from_iter((0..objects.len()).filter(|&at| objects.len() > 1 && is_merged(objects[at])));
    if merged.is_empty() {
        return Ok(replaced);
    }
    let positions: HashMap<_, _> = (objects.iter().enumerate())
        .map(|(at, object)| ((directory_of(&object.location), object.location.filename()), at))
        .collect();
    // The newest comes first, as an older one may be gone by now.
    merged.sort_by_key(|&at| std::cmp::Reverse(&objects[at].location));
    for at in merged {
        if replaced[at] {
            continue;
        }
        let stored = files.open(store, objects[at], Metrics::default()).await?;
        for listed in &stored.file.footer.replaces {
            if let Some(&other) = positions.get(&(directory_of(&objects[at].location), Some(&listed.name))) {
                replaced[other] |= other != at && is_or_was(store, files, objects[other], listed).await?;
            }
        }
    }
    Ok(replaced)
}

async fn is_or_was(
    store: &Arc<dyn ObjectStore>,
    files: &Files,
    object: &ObjectMeta,
    listed: &ReplacedFile,
) -> Result<bool> {
    if object.size != listed.bytes {
        return Ok(false);
    }
    match files.open(store, object, Metrics::default()).await {
        Ok(stored) => Ok(&identity(object, &stored) == listed),
        Err(_) if matches!(store.head(&object.location).await, Err(object_store::Error::NotFound { .. })) => {
            Ok(true)
        }
        Err(error) => Err(error),
    }
}

/// The number after those that the files of a directory have, or had before they were merged.
pub(super) async fn next_number(store: &Arc<dyn ObjectStore>, directory: &Path) -> Result<u64> {
    let mut tries = 0;
    loop {
        let objects = store.list_with_delimiter(Some(directory)).await?.objects;
        let mut last = objects.iter().filter_map(|object| part_number(object.location.filename()?)).max();
        if let Some(newest) =
            objects.iter().filter(|object| is_merged(object)).max_by_key(|object| &object.location)
        {
            tries += 1;
            let merged = match Files::new().open(store, newest, Metrics::default()).await {
                // It may have just been merged again.
                Err(_) if tries < 3 => continue,
                opened => opened?,
            };
            last =
                last.max(merged.file.footer.replaces.iter().filter_map(|file| part_number(&file.name)).max());
        }
        return Ok(last.map_or(0, |last| last + 1));
    }
}
