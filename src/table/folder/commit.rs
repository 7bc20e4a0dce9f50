//! Makes a finished file part of a table in one step.
//!
//! A file is first written under a name that no listing matches. A directory's files are numbered, and a
//! writer claims the next number by creating its name only if that does not exist. So concurrent writers
//! never replace each other's files, and a new file always sorts after those that readers have seen.
//!
//! A compaction frees the numbers of the files that it removes. A writer that had already chosen one of those could
//! then add the very bytes that had that name, and be taken for a leftover. On a local disk a lock on the directory
//! rules that out. In an object store the writer looks for it afterwards, and says so.

use std::collections::HashSet;
use std::fmt;
use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use datafusion::common::exec_err;
use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::blocking::blocking;
use super::fetch::is_local;
use super::names::{directory_of, part_name};
use super::replaced::{find_replaced, next_number};
use super::store::Files;
use super::upload::{NameClaim, add, upload};
use crate::error::Place;
use crate::file::{AtomicFile, create_directories};

/// S3 gives a large file its number by a copy, and copies at most 5 GiB. This leaves room for what a writer
/// still holds in memory.
pub(crate) const MAX_UPLOAD_BYTES: u64 = 4 << 30;

#[derive(Clone)]
pub(crate) enum Destination {
    /// This name, replacing any file that has it.
    File(Path),
    /// The next number in this directory.
    Directory(Path),
    /// This name, which must be free, in place of these files of its directory.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only the engine compacts"))]
    Merged(Path, Arc<[ObjectMeta]>),
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::File(path) | Self::Directory(path) | Self::Merged(path, _)) = self;
        path.fmt(f)
    }
}

/// A file that is being written. Dropping it without a commit leaves nothing behind.
pub(crate) struct Staged {
    store: Arc<dyn ObjectStore>,
    destination: Destination,
    file: AtomicFile,
}

impl Staged {
    pub(crate) fn new(store: Arc<dyn ObjectStore>, destination: Destination) -> Result<Self> {
        // `object_store` does not sync local files, so they are written in place. Others wait on disk.
        let path = match (&destination, is_local(store.as_ref())) {
            (Destination::File(path) | Destination::Merged(path, _), true) => {
                LocalFileSystem::new().path_to_filesystem(path)?
            }
            (Destination::Directory(path), true) => {
                LocalFileSystem::new().path_to_filesystem(&path.clone().join(part_name(0)))?
            }
            (_, false) => std::env::temp_dir().join("upload.walk"),
        };
        path.parent().map_or(Ok(()), create_directories).at(|| path.display())?;
        Ok(Self { store, destination, file: AtomicFile::create(&path, true)? })
    }

    /// Gives back its file handle until it is next written to.
    pub(crate) fn close(&mut self) -> io::Result<()> {
        self.file.close()
    }

    pub(crate) async fn commit(self) -> Result<()> {
        let Self { store, destination, file } = self;
        match (destination, is_local(store.as_ref())) {
            (Destination::File(_), true) => Ok(blocking(|| file.commit()).await??),
            (Destination::File(path), false) => upload(&store, &path, &file.into_contents()?).await,
            (Destination::Directory(directory), true) => {
                let _lock = lock(&directory, File::lock_shared).await?;
                let names = (next_number(&store, &directory).await?..).map(part_name);
                Ok(blocking(|| file.commit_as_first_free(names)).await??)
            }
            (Destination::Directory(directory), false) => {
                let path =
                    add(&store, &directory, file.into_contents()?, NameClaim::NextNumber, async { Ok(()) })
                        .await?;
                check_not_replaced(&store, &directory, &path).await
            }
            (Destination::Merged(path, replaced), is_local) => {
                let directory = Path::parse(directory_of(&path)).map_err(crate::Error::invalid)?;
                let name = path.filename().unwrap_or_default();
                let is_ready = check_unchanged(&store, &directory, &replaced);
                let _lock = if is_local { lock(&directory, File::lock).await? } else { None };
                if is_local {
                    is_ready.await?;
                    let names = [name.to_owned()].into_iter();
                    blocking(|| file.commit_as_first_free(names)).await??;
                } else {
                    add(&store, &directory, file.into_contents()?, NameClaim::Only(name), is_ready).await?;
                }
                remove(&store, replaced.iter().map(|object| &object.location)).await
            }
        }
    }
}

/// Waits for a lock on a local directory, if its file system has them. It ends with the process.
async fn lock(directory: &Path, how: fn(&File) -> io::Result<()>) -> Result<Option<File>> {
    let inside = LocalFileSystem::new().path_to_filesystem(&directory.clone().join(part_name(0)))?;
    blocking(move || File::open(inside.parent()?).ok().filter(|directory| how(directory).is_ok())).await
}

async fn check_unchanged(
    store: &Arc<dyn ObjectStore>,
    directory: &Path,
    objects: &[ObjectMeta],
) -> Result<()> {
    let listed = store.list_with_delimiter(Some(directory)).await?.objects;
    let listed: HashSet<_> =
        listed.iter().map(|object| (&object.location, object.size, &object.e_tag)).collect();
    match objects.iter().find(|object| !listed.contains(&(&object.location, object.size, &object.e_tag))) {
        Some(object) => {
            exec_err!("{} was removed or replaced: the table changed, so try again", object.location)
        }
        None => Ok(()),
    }
}

async fn check_not_replaced(store: &Arc<dyn ObjectStore>, directory: &Path, path: &Path) -> Result<()> {
    // The rows have been stored, so a failure to look must not make the caller add them again.
    let Ok(listed) = store.list_with_delimiter(Some(directory)).await else { return Ok(()) };
    let replaced =
        find_replaced(store, &Files::new(), &Vec::from_iter(&listed.objects)).await.unwrap_or_default();
    if listed
        .objects
        .iter()
        .zip(replaced)
        .any(|(object, is_replaced)| is_replaced && &object.location == path)
    {
        return exec_err!(
            "a compaction has merged {path}, or a file with the same rows that had its name; \
             see whether the rows are there before you add them again"
        );
    }
    Ok(())
}

/// Removes files that have been replaced. Another compaction may have been first.
pub(crate) async fn remove(store: &Arc<dyn ObjectStore>, paths: impl Iterator<Item = &Path>) -> Result<()> {
    for path in paths {
        match store.delete(path).await {
            Err(object_store::Error::NotFound { .. }) => {}
            removed => removed?,
        }
    }
    Ok(())
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
