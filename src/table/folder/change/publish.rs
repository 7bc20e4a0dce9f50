//! Gives a finished file the name that a commit has reserved for it. The hidden file stays, in case that is revoked.

use std::fs::{self, File};
use std::io::{self, ErrorKind};

use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{Attributes, ObjectStore, PutMode, PutOptions};

use super::NewFile;
use super::upload::{payload, upload};
use crate::error::Place;
use crate::file::{AtomicFile, create_directories, sync_directory_of};
use crate::table::folder::blocking::blocking;
use crate::table::folder::commits::STAMP;
use crate::table::folder::store::TableStore;

/// A larger file is uploaded in parts.
const SINGLE_PUT_BYTES: u64 = 64 << 20;
/// A sweep removes a partition's folder once it is empty, perhaps just after another writer has made sure of it.
const MOST_FOLDERS_MADE: usize = 8;

/// It replaces no file. If the name is taken, by a repeat of its own request or by hand, the next snapshot shows which.
pub(super) async fn publish(store: &TableStore, file: &NewFile, path: &Path, stamp: String) -> Result<()> {
    if store.is_local {
        let contents = file.contents.to_path_buf();
        let path = LocalFileSystem::new().path_to_filesystem(path)?;
        return Ok(blocking(move || link(&contents, &path).at(|| path.display())).await??);
    }
    if file.bytes > SINGLE_PUT_BYTES {
        return upload(&store.objects, path, &file.contents).await;
    }
    let payload = payload(&file.contents).await?;
    let put = |attributes| {
        let options = PutOptions { mode: PutMode::Create, attributes, ..PutOptions::default() };
        store.objects.put_opts(path, payload.clone(), options)
    };
    let answer = match put(Attributes::from_iter([(STAMP, stamp)])).await {
        // This store keeps no metadata.
        Err(object_store::Error::NotImplemented { .. }) => put(Attributes::new()).await,
        answer => answer,
    };
    match answer {
        Ok(_) | Err(object_store::Error::AlreadyExists { .. }) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

fn link(contents: &std::path::Path, path: &std::path::Path) -> crate::Result<()> {
    File::options().append(true).open(contents)?.sync_all()?;
    let mut folders_made = 0;
    loop {
        folders_made += 1;
        match path.parent().map_or(Ok(()), create_directories).and_then(|()| fs::hard_link(contents, path)) {
            Ok(()) => return Ok(sync_directory_of(path).or_else(unless_swept)?),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => return Ok(()),
            Err(error) if error.kind() == ErrorKind::NotFound && folders_made < MOST_FOLDERS_MADE => {}
            // Some file systems have no links, and a partition may lie on another disk.
            Err(_) => return copy(contents, path),
        }
    }
}

fn unless_swept(error: io::Error) -> io::Result<()> {
    if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) }
}

fn copy(contents: &std::path::Path, path: &std::path::Path) -> crate::Result<()> {
    let mut copy = AtomicFile::create(path, false)?;
    io::copy(&mut File::open(contents)?, &mut copy)?;
    copy.commit()
}
