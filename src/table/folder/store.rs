//! Opens files in an object store, through a cache that the queries of a session share.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::catalog::Session;
use datafusion::error::Result;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType};
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore};

use crate::ErrorKind;
use crate::file::{Cache, CacheKey, Fetch, Handle, OpenFile};

const CACHE_BYTES: usize = 128 << 20;

pub(crate) type StoredFile = Handle<StoreFetch>;

/// The cache of a session.
#[derive(Clone, Debug)]
pub(crate) struct Files(Arc<Cache>);

impl Files {
    pub(crate) fn new() -> Self {
        Self(Arc::new(Cache::new(CACHE_BYTES)))
    }

    /// The session's cache, or a new one if walkstore is not registered with it.
    pub(crate) fn of(session: &dyn Session) -> Self {
        session.config().get_extension::<Self>().map_or_else(Self::new, Arc::unwrap_or_clone)
    }

    /// Opens a listed file. What is cached of it is used only if its size, time and tag are unchanged.
    pub(crate) async fn open(
        &self,
        store: &Arc<dyn ObjectStore>,
        object: &ObjectMeta,
        metrics: Metrics,
    ) -> Result<StoredFile> {
        let local = is_local(store.as_ref());
        let fetch = StoreFetch { store: Arc::clone(store), path: object.location.clone(), metrics };
        // The store is part of the key, and the entry keeps it alive so that its address stays its own.
        let key = CacheKey::Footer(format!("{:p} {}", Arc::as_ptr(store).cast::<()>(), object.location));
        let cached = self.0.get(&key).and_then(|entry| entry.downcast::<Entry>().ok());
        let file = match cached.filter(|entry| &entry.object == object) {
            Some(entry) => Arc::clone(&entry.file),
            None => {
                let name = format!("{}{}", if local { "/" } else { "" }, object.location);
                let file = Arc::new(OpenFile::open(&fetch, name, object.size).await?);
                let entry =
                    Entry { object: object.clone(), file: Arc::clone(&file), _store: Arc::clone(store) };
                self.0.insert(key, Arc::new(entry), file.memory_bytes());
                file
            }
        };
        Ok(Handle { file, fetch, cache: Arc::clone(&self.0) })
    }

    /// Opens listed files, several at a time, and returns them in order.
    pub(crate) async fn open_all(
        &self,
        session: &dyn Session,
        store: &Arc<dyn ObjectStore>,
        objects: impl Iterator<Item = &ObjectMeta>,
    ) -> Result<Vec<StoredFile>> {
        let opens: Vec<_> = objects.map(|object| self.open(store, object, Metrics::default())).collect();
        stream::iter(opens)
            .buffered(session.config_options().execution.meta_fetch_concurrency.get())
            .try_collect()
            .await
    }
}

struct Entry {
    object: ObjectMeta,
    file: Arc<OpenFile>,
    _store: Arc<dyn ObjectStore>,
}

/// Whether a store is the local file system from its root, so that its paths are ordinary ones.
pub(crate) fn is_local(store: &dyn ObjectStore) -> bool {
    store.to_string() == "LocalFileSystem(file:///)"
}

/// What `EXPLAIN ANALYZE` shows of a scan.
#[derive(Clone, Debug, Default)]
pub(crate) struct Metrics {
    reads: Count,
    bytes_read: Count,
    blocks_decoded: Count,
}

impl Metrics {
    pub(crate) fn new(set: &ExecutionPlanMetricsSet, partition: usize) -> Self {
        let counter = |name| MetricBuilder::new(set).with_type(MetricType::Summary).counter(name, partition);
        Self {
            reads: counter("reads"),
            bytes_read: counter("bytes_read"),
            blocks_decoded: counter("blocks_decoded"),
        }
    }
}

#[derive(Debug)]
pub(crate) struct StoreFetch {
    store: Arc<dyn ObjectStore>,
    path: Path,
    pub(crate) metrics: Metrics,
}

impl Fetch for StoreFetch {
    const TAIL_BYTES: u64 = 64 << 10;

    async fn fetch(&self, ranges: Vec<Range<u64>>) -> crate::Result<Vec<Bytes>> {
        self.metrics.reads.add(ranges.len());
        self.metrics.bytes_read.add(ranges.iter().map(|range| (range.end - range.start) as usize).sum());
        let read = self.store.get_ranges(&self.path, &ranges).await;
        read.map_err(|error| crate::Error::new(ErrorKind::Io, error))
    }

    fn count_blocks(&self) -> impl Fn(usize) + Send + 'static {
        let count = self.metrics.blocks_decoded.clone();
        move |blocks| count.add(blocks)
    }
}
