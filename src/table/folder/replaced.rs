//! Finds the files whose rows a merged file has taken over, where no commit says so.
//!
//! A compaction without a log of commits listed them in the merged file's footer, and could be killed before it had
//! removed them. They go by their contents as well as their names, so a later file is not taken for one of them.

use std::collections::HashMap;

use datafusion::error::Result;

use super::names::{directory_of, merged_generation, name_of};
use super::store::TableStore;
use super::table_file::TableFile;

/// For each of some files, its checksum if another of them has replaced it.
pub(super) async fn find_replaced(store: &TableStore, files: &[TableFile]) -> Result<Vec<Option<u32>>> {
    let mut replaced = vec![None; files.len()];
    let may_replace = |&at: &usize| {
        files.len() > 1
            && files[at].recorded.is_none()
            && merged_generation(name_of(files[at].path())).is_some()
    };
    let mut merged = Vec::from_iter((0..files.len()).filter(may_replace));
    if merged.is_empty() {
        return Ok(replaced);
    }
    let positions: HashMap<_, _> = (files.iter().enumerate())
        .map(|(at, file)| ((directory_of(file.path()), name_of(file.path())), at))
        .collect();
    // The newest comes first, as it may have replaced an older one.
    merged.sort_by_key(|&at| std::cmp::Reverse(files[at].path()));
    for at in merged {
        if replaced[at].is_some() {
            continue;
        }
        let stored = store.open(&files[at].object).await?;
        for listed in &stored.file.footer.replaces {
            let namesake = positions.get(&(directory_of(files[at].path()), listed.name.as_str()));
            if let Some(&other) = namesake.filter(|&&other| other != at)
                && files[other].object.size == listed.bytes
                && store.open(&files[other].object).await?.file.checksum() == listed.checksum
            {
                replaced[other] = Some(listed.checksum);
            }
        }
    }
    Ok(replaced)
}
