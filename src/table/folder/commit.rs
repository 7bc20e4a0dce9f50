//! Makes a finished file part of a table in one step.
//!
//! A file is first written under a name that no listing matches. A directory's files are numbered, and a
//! writer claims the next number by creating its name only if that does not exist. So concurrent writers
//! never replace each other's files, and a new file always sorts after those that readers have seen.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::{fmt, fs};

use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload, WriteMultipart};

use super::listing::{part_name, part_number};
use super::store::is_local;
use crate::error::Place;
use crate::file::{AtomicFile, create_directories};
use crate::table::write::sink::blocking;

/// A larger file is uploaded in parts, and so is never held in memory whole.
const SINGLE_PUT_BYTES: u64 = 64 << 20;
const PART_BYTES: usize = 16 << 20;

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

    pub(crate) async fn commit(self) -> Result<()> {
        let Self { store, destination, file } = self;
        match (destination, is_local(store.as_ref())) {
            (Destination::File(_), true) => Ok(blocking(|| file.commit()).await??),
            (Destination::Directory(directory), true) => {
                let names = (next_number(store.as_ref(), &directory).await?..).map(part_name);
                Ok(blocking(|| file.commit_as_first_free(names)).await??)
            }
            (Destination::File(path), false) => upload(store.as_ref(), &path, file.into_contents()?).await,
            (Destination::Directory(directory), false) => {
                append(store.as_ref(), &directory, file.into_contents()?).await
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

async fn next_number(store: &dyn ObjectStore, directory: &Path) -> Result<u64> {
    let objects = store.list_with_delimiter(Some(directory)).await?.objects;
    Ok(objects
        .iter()
        .filter_map(|object| part_number(object.location.filename()?))
        .max()
        .map_or(0, |last| last + 1))
}

async fn append(store: &dyn ObjectStore, directory: &Path, contents: tempfile::NamedTempFile) -> Result<()> {
    let hidden =
        directory.clone().join(contents.path().file_name().unwrap_or_default().to_string_lossy().as_ref());
    let payload = if contents.as_file().metadata()?.len() <= SINGLE_PUT_BYTES {
        Some(PutPayload::from(blocking(move || fs::read(contents.path())).await??))
    } else {
        upload(store, &hidden, contents).await?;
        None
    };
    loop {
        let path = directory.clone().join(part_name(next_number(store, directory).await?));
        let claimed = match &payload {
            Some(payload) => store.put_opts(&path, payload.clone(), PutMode::Create.into()).await.map(drop),
            None => store.rename_if_not_exists(&hidden, &path).await,
        };
        if !matches!(claimed, Err(object_store::Error::AlreadyExists { .. })) {
            return Ok(claimed?);
        }
    }
}

/// Uploads a file, which the store shows only once it is complete.
async fn upload(store: &dyn ObjectStore, path: &Path, contents: tempfile::NamedTempFile) -> Result<()> {
    let mut upload = WriteMultipart::new_with_chunk_size(store.put_multipart(path).await?, PART_BYTES);
    let file = Arc::new(contents.reopen()?);
    loop {
        let (file, mut part) = (Arc::clone(&file), Vec::new());
        let part =
            blocking(move || file.take(PART_BYTES as u64).read_to_end(&mut part).map(|_| part)).await??;
        if part.is_empty() {
            return Ok(upload.finish().await.map(drop)?);
        }
        upload.wait_for_capacity(2).await?;
        upload.put(part.into());
    }
}
