//! Opens files in an object store, through a cache that the queries of a session share.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::{ObjectMeta, ObjectStore};

use super::fetch::{Metrics, StoreFetch, is_local};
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
    #[cfg(feature = "cli")]
    pub(crate) fn for_one_pass() -> Self {
        Self(Arc::new(Cache::new(CACHE_BYTES / 8)))
    }

    /// The session's cache, or a new one if walkstore is not registered with it.
    pub(crate) fn of(config: &SessionConfig) -> Self {
        config.get_extension::<Self>().map_or_else(Self::new, Arc::unwrap_or_clone)
    }

    /// Opens a listed file. What is cached of it is used only if its size, time and tag are unchanged.
    pub(crate) async fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        metrics: Metrics,
    ) -> Result<StoredFile> {
        let local = is_local(store.as_ref());
        let fetch = StoreFetch::new(Arc::clone(store), object.clone(), metrics);
        // The store is part of the key, and the entry keeps it alive so that its address stays its own.
        let key = CacheKey::Footer(format!("{:p} {}", Arc::as_ptr(store).cast::<()>(), object.location));
        let cached = self.0.get(&key).and_then(|entry| entry.downcast::<CachedFile>().ok());
        let file = match cached.filter(|entry| &entry.object == object) {
            Some(entry) => Arc::clone(&entry.file),
            None => {
                let name = format!("{}{}", if local { "/" } else { "" }, object.location);
                let file = Arc::new(OpenFile::open(&fetch, name, object.size).await?);
                let entry =
                    CachedFile { object: object.clone(), file: Arc::clone(&file), _store: Arc::clone(store) };
                self.0.insert(key, Arc::new(entry), file.memory_bytes());
                file
            }
        };
        Ok(FileHandle { file, fetch, cache: Arc::clone(&self.0) })
    }

    /// Opens listed files, several at a time, and returns them in order.
    pub(crate) async fn open_all(
        &self,
        options: &ConfigOptions,
        store: &Arc<dyn ObjectStore>,
        objects: impl Iterator<Item = &ObjectMeta>,
    ) -> Result<Vec<StoredFile>> {
        let opens: Vec<_> = objects.map(|object| self.open(store, object, Metrics::default())).collect();
        stream::iter(opens).buffered(options.execution.meta_fetch_concurrency.get()).try_collect().await
    }
}

struct CachedFile {
    object: ObjectMeta,
    file: Arc<OpenFile>,
    _store: Arc<dyn ObjectStore>,
}
