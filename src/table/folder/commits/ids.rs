//! The ids that appends have had, and those of the files that commits have removed.
//!
//! A table keeps them for good, and only an append with an id, or a file put there by hand, needs them. So a commit
//! holds the last few, and names a file with all the others.

use std::collections::HashSet;

use datafusion::error::Result;
use object_store::path::Path;

use super::bytes::{put_text, seal, text, unseal};
use super::commit::{Commit, random_id};
use super::log::Head;
use crate::error::{Error, Place};
use crate::succinct::PutFields;
use crate::table::folder::names::{name_of, relative};
use crate::table::folder::overtaken::is_overtaken;

const MOST_RECENT_IDS: usize = 32;

impl Commit {
    /// The id of a removed file. It has no folder, whose name holds a user's value. It lapses with the stamp, since
    /// whoever removes files by hand may mean to put older ones in their place.
    pub(crate) fn id_of_file(&self, name: &str, bytes: u64, checksum: u32) -> String {
        let identity = format!("{:016x}/{name}/{bytes}", self.stamp);
        format!("\0{:08x}{checksum:08x}", crc32fast::hash(identity.as_bytes()))
    }
}

impl Head {
    /// An id as it is stored. Those of a partition's own appends are kept apart, as they would be if it had its own log.
    fn stored_id(&self, folder: &str, id: &str) -> String {
        match relative(self.root(), folder).unwrap_or_default() {
            "" => id.to_owned(),
            partition => format!("{:08x}\0{id}", crc32fast::hash(partition.as_bytes())),
        }
    }

    fn ids_path(&self, (commit, id): (u64, u64)) -> Path {
        self.log.folder.clone().join(format!("{commit:010}-{id:016x}.ids"))
    }

    pub(crate) async fn older_ids(&self) -> Result<Vec<String>> {
        let Some(file) = self.commit.older_ids else { return Ok(Vec::new()) };
        let path = self.ids_path(file);
        let name = self.log.store.name(&path);
        match self.log.read(&path).await {
            Err(error) if is_overtaken(&error) && self.log.newest_number().await? == Some(self.number) => {
                Err(Error::corrupt(format_args!(
                    "{name} is missing, so the ids of earlier appends are not known"
                ))
                .into())
            }
            bytes => Ok(unseal(bytes?, |fields| fields.list(text)).at(|| name)?),
        }
    }

    /// Whether an append to a folder has had an id.
    pub(crate) async fn has_id(&self, folder: &str, id: &str) -> Result<bool> {
        let id = self.stored_id(folder, id);
        Ok(self.commit.recent_ids.contains(&id) || self.older_ids().await?.contains(&id))
    }

    pub(crate) async fn all_ids(&self) -> Result<HashSet<String>> {
        Ok(self.older_ids().await?.into_iter().chain(self.commit.recent_ids.iter().cloned()).collect())
    }

    /// Adds the id of an append to a folder to the commit that is to follow it.
    pub(crate) fn add_id(&self, next: &mut Commit, folder: &str, id: &str) {
        next.recent_ids.push(self.stored_id(folder, id));
    }

    /// Moves the ids of the commit that is to follow it to a file, if they are many.
    pub(crate) async fn move_ids_out(&self, next: &mut Commit) -> Result<()> {
        if next.recent_ids.len() > MOST_RECENT_IDS {
            let mut ids = self.older_ids().await?;
            ids.append(&mut next.recent_ids);
            let file = (self.number + 1, random_id());
            // The name is random, so only a repeat of this request can have taken it.
            self.log.create(&self.ids_path(file), seal(|out| out.put_list(&ids, put_text))).await?;
            next.older_ids = Some(file);
        }
        Ok(())
    }

    /// Whether a file holds ids, and neither this commit nor a later one can name it.
    pub(super) fn has_outlived_ids(&self, path: &Path) -> bool {
        let commit =
            name_of(path).strip_suffix(".ids").and_then(|name| name.split_once('-')?.0.parse::<u64>().ok());
        commit.is_some_and(|commit| commit <= self.number)
            && self.commit.older_ids.is_none_or(|own| &self.ids_path(own) != path)
    }
}
