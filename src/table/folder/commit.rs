//! Makes a finished file part of a table in one step.
//!
//! A file is first written under a name that no listing matches. A directory's files are numbered, and a
//! writer claims the next number by creating its name only if that does not exist. So concurrent writers
//! never replace each other's files, and a new file always sorts after those that readers have seen.

use std::fmt;
use std::io::{self, Write};
use std::sync::Arc;

use datafusion::error::Result;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::path::Path;

use super::blocking::blocking;
use super::fetch::is_local;
use super::names::part_name;
use super::upload::{append, next_number, upload};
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
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::File(path) | Self::Directory(path)) = self;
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
            (Destination::File(path), true) => LocalFileSystem::new().path_to_filesystem(path)?,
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
            (Destination::Directory(directory), true) => {
                let names = (next_number(store.as_ref(), &directory).await?..).map(part_name);
                Ok(blocking(|| file.commit_as_first_free(names)).await??)
            }
            (Destination::File(path), false) => upload(&store, &path, &file.into_contents()?).await,
            (Destination::Directory(directory), false) => {
                append(&store, &directory, file.into_contents()?).await
            }
        }
    }
}

impl Write for Staged {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
