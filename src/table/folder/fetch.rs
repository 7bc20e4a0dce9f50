//! Reads bytes of one version of a file in an object store.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder, MetricType};
use object_store::{
    GetOptions, GetResult, GetResultPayload, OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, ObjectStore,
    coalesce_ranges,
};

use super::blocking::blocking;
use super::overtaken::overtaken;
use crate::error::{Error, ErrorKind, Result};
use crate::file::{Fetch, read_ranges};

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

/// Every read fails once the file is no longer the one that was listed.
#[derive(Clone, Debug)]
pub(crate) struct StoreFetch {
    store: Arc<dyn ObjectStore>,
    object: ObjectMeta,
    metrics: Metrics,
}

impl StoreFetch {
    pub(crate) fn new(store: Arc<dyn ObjectStore>, object: ObjectMeta, metrics: Metrics) -> Self {
        Self { store, object, metrics }
    }

    async fn get(&self, range: Option<Range<u64>>) -> Result<GetResult> {
        let gone = |how| overtaken(format_args!("it was {how} while it was being read"));
        // A weak tag never matches.
        let tag = self.object.e_tag.clone().filter(|tag| !tag.starts_with("W/"));
        let options = GetOptions::new().with_range(range).with_if_match(tag);
        match self.store.get_opts(&self.object.location, options).await {
            Ok(found) if found.meta.size == self.object.size => Ok(found),
            Ok(_) | Err(object_store::Error::Precondition { .. }) => Err(gone("replaced")),
            Err(object_store::Error::NotFound { .. }) => Err(gone("removed")),
            Err(error) => Err(Error::new(ErrorKind::Io, error)),
        }
    }

    async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        self.get(Some(range)).await?.bytes().await.map_err(|error| Error::new(ErrorKind::Io, error))
    }
}

impl Fetch for StoreFetch {
    const TAIL_BYTES: u64 = 64 << 10;

    async fn fetch(&self, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
        self.metrics.reads.add(ranges.len());
        self.metrics.bytes_read.add(ranges.iter().map(|range| (range.end - range.start) as usize).sum());
        if is_local(self.store.as_ref())
            && let GetResultPayload::File(file, _) = self.get(None).await?.payload
        {
            return Ok(blocking(move || read_ranges(&file, &ranges)).await??);
        }
        let read = coalesce_ranges(&ranges, |range| self.read(range), OBJECT_STORE_COALESCE_DEFAULT).await?;
        // A cached slice would keep all of a joined read in memory.
        Ok(if read.len() == 1 { read } else { read.iter().map(|slice| slice.to_vec().into()).collect() })
    }

    fn count_blocks(&self) -> impl Fn(usize) + Send + 'static {
        let count = self.metrics.blocks_decoded.clone();
        move |blocks| count.add(blocks)
    }
}
