//! Writes a table that is one file, which needs no log: its new version takes the name in one step.

use std::fs::File;

use datafusion::common::exec_err;
use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};

use super::upload::{payload, upload};
use crate::error::Place;
use crate::file::{AtomicFile, create_directories, remove_abandoned_in};
use crate::table::folder::blocking::blocking;
use crate::table::folder::listing::if_found;
use crate::table::folder::overtaken::{beyond_retry, overtaken};
use crate::table::folder::store::TableStore;

/// To replace one version of an object, a store must be sent the new one in a single request.
const MOST_REPLACED_BYTES: u64 = 1 << 30;

/// `object_store` does not sync local files, so they are written in place. Others wait on disk.
pub(crate) fn start_file(store: &TableStore, path: &Path) -> Result<AtomicFile> {
    let path = match store.is_local {
        true => LocalFileSystem::new().path_to_filesystem(path)?,
        false => std::env::temp_dir().join("upload.walk"),
    };
    path.parent().map_or(Ok(()), create_directories).at(|| path.display())?;
    Ok(AtomicFile::create(&path, true)?)
}

/// The file that a local link leads to. To replace the link would leave the old rows there.
pub(crate) fn behind_links(store: &TableStore, file: &ObjectMeta) -> Result<ObjectMeta> {
    if !store.is_local {
        return Ok(file.clone());
    }
    let link = LocalFileSystem::new().path_to_filesystem(&file.location)?;
    let location = Path::from_filesystem_path(link).map_err(object_store::Error::from)?;
    Ok(ObjectMeta { location, ..file.clone() })
}

/// Gives a complete file its name, in place of any that has it.
pub(crate) async fn put_file(store: &TableStore, file: AtomicFile, path: &Path) -> Result<()> {
    match store.is_local {
        true => Ok(blocking(|| file.commit()).await??),
        false => upload(&store.objects, path, &file.into_contents()?).await,
    }
}

/// The same in place of one version of a file, so that of two changes at once neither undoes the other.
pub(crate) async fn replace_file(store: &TableStore, file: AtomicFile, old: &ObjectMeta) -> Result<()> {
    if store.is_local {
        replace_local(store, file, old).await
    } else {
        replace_remote(store, file, old).await
    }
}

fn replaced(store: &TableStore, old: &ObjectMeta) -> crate::Error {
    overtaken(format_args!("{} was replaced while it was being changed", store.name(&old.location)))
}

async fn replace_local(store: &TableStore, file: AtomicFile, old: &ObjectMeta) -> Result<()> {
    let path = LocalFileSystem::new().path_to_filesystem(&old.location)?;
    let folder = path.parent().map(ToOwned::to_owned).unwrap_or_default();
    let lock = move || File::open(&path).and_then(|file| file.lock().map(|()| file)).at(|| path.display());
    let _lock = blocking(lock).await??;
    if if_found(store.objects.head(&old.location).await)?.is_none_or(|now| now.e_tag != old.e_tag) {
        return Err(replaced(store, old).into());
    }
    // A change that was killed has left a copy of the old rows.
    blocking(move || remove_abandoned_in(&folder).at(|| folder.display()).and_then(|()| file.commit()))
        .await??;
    Ok(())
}

async fn replace_remote(store: &TableStore, file: AtomicFile, old: &ObjectMeta) -> Result<()> {
    let name = store.name(&old.location);
    let contents = file.into_contents()?;
    if contents.metadata()?.len() > MOST_REPLACED_BYTES {
        return exec_err!(
            "{name}: a file in a store can be changed only up to 1 GiB; append it to a directory"
        );
    }
    let payload = payload(&contents).await?;
    let version = UpdateVersion { e_tag: old.e_tag.clone(), version: old.version.clone() };
    let error =
        match store.objects.put_opts(&old.location, payload.clone(), PutMode::Update(version).into()).await {
            Ok(_) => return Ok(()),
            Err(error) => error,
        };
    // A store can carry out a request and lose the answer. The client then repeats it, and is refused.
    let now = async {
        let found = store.objects.get(&old.location).await?;
        let is_old = found.meta.e_tag == old.e_tag;
        Ok::<_, object_store::Error>((is_old, !is_old && found.bytes().await? == bytes::Bytes::from(payload)))
    };
    match now.await {
        Ok((_, true)) => Ok(()),
        Ok((true, _)) => Err(error.into()),
        _ => {
            let state = format_args!("{name} may or may not have this change, so look before you try again");
            Err(beyond_retry(state, datafusion::error::DataFusionError::from(error)))
        }
    }
}
