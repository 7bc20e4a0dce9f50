//! Opens files in an object store, through a cache that the queries of a session share.

use std::any::Any;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};

use super::fetch::{Metrics, StoreFetch, is_local};
use super::outline::Outline;
use super::table_file::{OutlinedFile, TableFile};
use crate::file::{Cache, CacheKey, FileHandle, OpenFile};

const CACHE_BYTES: usize = 128 << 20;

pub(crate) type StoredFile = FileHandle<StoreFetch>;

/// The cache of a session.
#[derive(Clone, Debug)]
pub(crate) struct Files(Arc<Cache>);

impl Files {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Cache::new(CACHE_BYTES)))
    }

    /// A small cache, for work that reads each page once.
    pub(crate) fn for_one_pass() -> Self {
        Self(Arc::new(Cache::new(CACHE_BYTES / 8)))
    }

    /// The session's cache, or a new one if walkstore is not registered with it.
    pub(crate) fn of(config: &SessionConfig) -> Self {
        config.get_extension::<Self>().map_or_else(Self::new, Arc::unwrap_or_clone)
    }

    /// Opens a listed file.
    pub(crate) async fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        metrics: Metrics,
    ) -> Result<StoredFile> {
        let fetch = StoreFetch::new(Arc::clone(store), object.clone(), metrics);
        let open = async {
            let name = name_in(is_local(store.as_ref()), &object.location);
            let file = OpenFile::open(&fetch, name, object.size).await?;
            let bytes = file.memory_bytes();
            Ok((file, bytes))
        };
        let file = self.parsed(store, object, open).await?;
        Ok(FileHandle { file, fetch, cache: Arc::clone(&self.0) })
    }

    /// What `parse` makes of an object, given along with its size in memory. What is cached of the object is used
    /// only if its size, time and tag are unchanged.
    pub(super) async fn parsed<T: Any + Send + Sync>(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        parse: impl Future<Output = Result<(T, usize)>>,
    ) -> Result<Arc<T>> {
        // The store is part of the key, and the entry keeps it alive so that its address stays its own.
        let key = CacheKey::Object(format!("{:p} {}", Arc::as_ptr(store).cast::<()>(), object.location));
        let cached = self.0.get(&key).and_then(|entry| entry.downcast::<CachedObject<T>>().ok());
        if let Some(entry) = cached.filter(|entry| &entry.object == object) {
            return Ok(Arc::clone(&entry.parsed));
        }
        let (parsed, bytes) = parse.await?;
        let parsed = Arc::new(parsed);
        let entry =
            CachedObject { object: object.clone(), parsed: Arc::clone(&parsed), _store: Arc::clone(store) };
        self.0.insert(key, Arc::new(entry), bytes);
        Ok(parsed)
    }
}

struct CachedObject<T> {
    object: ObjectMeta,
    parsed: Arc<T>,
    _store: Arc<dyn ObjectStore>,
}

fn name_in(is_local: bool, path: &Path) -> String {
    format!("{}{path}", if is_local { "/" } else { "" })
}

/// An object store, along with a cache and the session's settings for reading tables from it.
#[derive(Clone, Debug)]
pub(crate) struct TableStore {
    pub(crate) objects: Arc<dyn ObjectStore>,
    pub(crate) files: Files,
    pub(super) is_local: bool,
    /// Whether a directory takes in the folders that are no partitions.
    pub(super) descends: bool,
    requests_at_once: usize,
}

impl TableStore {
    pub(crate) fn new(objects: Arc<dyn ObjectStore>, files: Files, config: &SessionConfig) -> Self {
        let execution = &config.options().execution;
        Self {
            is_local: is_local(objects.as_ref()),
            objects,
            files,
            descends: !execution.listing_table_ignore_subdirectory,
            requests_at_once: execution.meta_fetch_concurrency.get(),
        }
    }

    /// The same store, with another cache.
    pub(crate) fn with_files(self, files: Files) -> Self {
        Self { files, ..self }
    }

    /// What errors call a file or a folder.
    pub(crate) fn name(&self, path: &Path) -> String {
        name_in(self.is_local, path)
    }

    pub(crate) async fn open(&self, object: &ObjectMeta) -> Result<StoredFile> {
        self.files.open(&self.objects, object, Metrics::default()).await
    }

    /// Runs several requests at a time, and returns their answers in order.
    pub(crate) async fn each<T>(&self, requests: Vec<impl Future<Output = Result<T>>>) -> Result<Vec<T>> {
        stream::iter(requests).buffered(self.requests_at_once).try_collect().await
    }

    /// Gives each file its outline. It opens only those that no commit has recorded.
    pub(crate) async fn outlined(&self, files: Vec<TableFile>) -> Result<Vec<OutlinedFile>> {
        let outline = |file: TableFile| async move {
            let outline = match &file.recorded {
                Some(recorded) => Arc::clone(recorded),
                None => Arc::new(Outline::of_footer(&self.open(&file.object).await?.file)),
            };
            Ok(OutlinedFile { name: self.name(file.path()), file, outline })
        };
        self.each(files.into_iter().map(outline).collect()).await
    }
}
