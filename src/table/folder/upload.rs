//! Moves a finished file from the local disk into an object store.

use std::fs::{self, File};
use std::io::Read;
use std::sync::Arc;

use datafusion::common::exec_err;
use datafusion::error::Result;
use futures::TryFutureExt;
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{
    Attribute, Attributes, GetOptions, ObjectStore, ObjectStoreExt, PutMode, PutOptions, PutPayload,
};
use tempfile::TempPath;
use tokio::io::AsyncWriteExt;

use super::blocking::blocking;
use super::names::part_name;
use super::replaced::next_number;

/// A larger file is uploaded in parts, and so is never held in memory whole.
const SINGLE_PUT_BYTES: u64 = 64 << 20;
const PART_BYTES: usize = 16 << 20;
/// The metadata by which a writer knows its own upload.
const UPLOAD_ID: Attribute = Attribute::Metadata(std::borrow::Cow::Borrowed("walkstore_upload"));

/// Uploads a file, which the store shows only once it is complete.
pub(super) async fn upload(store: &Arc<dyn ObjectStore>, path: &Path, contents: &TempPath) -> Result<()> {
    let mut upload =
        BufWriter::with_capacity(Arc::clone(store), path.clone(), PART_BYTES).with_max_concurrency(2);
    if let Err(error) = send(&mut upload, Arc::new(File::open(contents)?)).await {
        _ = upload.abort().await;
        return Err(error);
    }
    Ok(upload.shutdown().await?)
}

async fn send(upload: &mut BufWriter, file: Arc<File>) -> Result<()> {
    loop {
        let file = Arc::clone(&file);
        let mut part = Vec::new();
        let part =
            blocking(move || file.take(PART_BYTES as u64).read_to_end(&mut part).map(|_| part)).await??;
        if part.is_empty() {
            return Ok(());
        }
        upload.put(part.into()).await?;
    }
}

/// Which name a new file takes in its directory.
#[derive(Clone, Copy)]
pub(super) enum NameClaim<'a> {
    NextNumber,
    /// This one, or none.
    Only(&'a str),
}

/// Adds a file to a directory without replacing any, and returns its path. `is_ready` runs just before that.
pub(super) async fn add(
    store: &Arc<dyn ObjectStore>,
    directory: &Path,
    contents: TempPath,
    claim: NameClaim<'_>,
    is_ready: impl Future<Output = Result<()>>,
) -> Result<Path> {
    // The temporary name is random, and hidden from listings.
    let id = contents.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let bytes = contents.metadata()?.len();
    if bytes <= SINGLE_PUT_BYTES {
        let payload = blocking(move || fs::read(contents)).await??.into();
        is_ready.await?;
        return CreateMethod::Put { payload, id: Some(id) }.claim(store, directory, claim).await;
    }
    let hidden = directory.clone().join(id);
    upload(store, &hidden, &contents).await?;
    let offer = CreateMethod::Copy { from: &hidden, bytes };
    let claimed = is_ready.and_then(|()| offer.claim(store, directory, claim)).await;
    // The rows are in the table or not, whether or not this works.
    _ = store.delete(&hidden).await;
    claimed
}

/// A way to create a file only if its name is free.
enum CreateMethod<'a> {
    /// It has no `id` if the store keeps no metadata.
    Put { payload: PutPayload, id: Option<String> },
    /// A store takes no condition on an upload in parts, but does on a copy.
    Copy { from: &'a Path, bytes: u64 },
}

impl CreateMethod<'_> {
    async fn claim(
        mut self,
        store: &Arc<dyn ObjectStore>,
        directory: &Path,
        claim: NameClaim<'_>,
    ) -> Result<Path> {
        loop {
            let path = directory.clone().join(match claim {
                NameClaim::NextNumber => part_name(next_number(store, directory).await?),
                NameClaim::Only(name) => name.to_owned(),
            });
            match (self.create(store, &path).await, &mut self) {
                (Ok(()), _) => return Ok(path),
                (Err(object_store::Error::NotImplemented { .. }), Self::Put { id: id @ Some(_), .. }) => {
                    *id = None;
                }
                (Err(error), _) => match (self.is_at(store, &path).await, error) {
                    (Some(true), _) => return Ok(path),
                    (Some(false), object_store::Error::AlreadyExists { .. })
                        if matches!(claim, NameClaim::NextNumber) => {}
                    (Some(false), error) => return Err(error.into()),
                    (None, error) => {
                        return exec_err!(
                            "the rows may have been stored as {path}; \
                             see whether they are there before you add them again: {error}"
                        );
                    }
                },
            }
        }
    }

    async fn create(&self, store: &dyn ObjectStore, path: &Path) -> object_store::Result<()> {
        match self {
            Self::Put { payload, id } => {
                let attributes = Attributes::from_iter(id.clone().map(|id| (UPLOAD_ID, id)));
                let options = PutOptions { mode: PutMode::Create, attributes, ..PutOptions::default() };
                store.put_opts(path, payload.clone(), options).await.map(drop)
            }
            Self::Copy { from, .. } => store.copy_if_not_exists(from, path).await,
        }
    }

    /// Whether it is the file at `path`, if that can be told. A request can succeed and yet answer with an error.
    /// The client then repeats it, and is told that the name is taken.
    async fn is_at(&self, store: &dyn ObjectStore, path: &Path) -> Option<bool> {
        let found = match store.get_opts(path, GetOptions::new().with_head(true)).await {
            Err(object_store::Error::NotFound { .. }) => return Some(false),
            found => found.ok()?,
        };
        match (self, found.attributes.get(&UPLOAD_ID)) {
            (Self::Put { id, .. }, owner) => Some(id.is_some() && id.as_deref() == owner.map(AsRef::as_ref)),
            // A copy loses its metadata, and another writer may have added the very same rows.
            (Self::Copy { bytes, .. }, _) => (found.meta.size != *bytes).then_some(false),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::TryStreamExt;
    use object_store::local::LocalFileSystem;

    use super::*;

    #[tokio::test]
    async fn small_and_large_files_get_their_numbers_and_leave_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        // This store keeps no metadata.
        let store: Arc<dyn ObjectStore> = Arc::new(LocalFileSystem::new_with_prefix(&folder).unwrap());
        let sizes = [5, SINGLE_PUT_BYTES + 1];
        for bytes in sizes {
            let file = tempfile::NamedTempFile::new().unwrap();
            file.as_file().set_len(bytes).unwrap();
            add(&store, &"t".into(), file.into_temp_path(), NameClaim::NextNumber, async { Ok(()) })
                .await
                .unwrap();
        }
        let listed = store.list(None).map_ok(|object| (object.location.to_string(), object.size));
        let mut listed: Vec<_> = listed.try_collect().await.unwrap();
        listed.sort();
        assert_eq!(listed, [0, 1].map(|number| (format!("t/{}", part_name(number)), sizes[number as usize])));
    }
}
