//! The object stores that the binary can reach.

use std::io::Write;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::object_store::{DefaultObjectStoreRegistry, ObjectStoreRegistry};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use url::Url;

/// A runtime that reaches them all.
pub(crate) fn runtime_env() -> RuntimeEnvBuilder {
    // Other processes add files, so listings are never cached.
    RuntimeEnvBuilder::new()
        .with_object_store_registry(Arc::new(Stores::default()))
        .with_object_list_cache_limit(0)
}

/// Copies an object into `sink`, and returns its size.
pub(crate) async fn download(
    store: &dyn ObjectStore,
    object: &Path,
    sink: &mut impl Write,
) -> crate::Result<u64> {
    let failed = |error| crate::Error::new(crate::ErrorKind::Io, error);
    let mut parts = store.get(object).await.map_err(failed)?.into_stream();
    let mut bytes = 0;
    while let Some(part) = parts.try_next().await.map_err(failed)? {
        sink.write_all(&part)?;
        bytes += part.len() as u64;
    }
    Ok(bytes)
}

/// The local file system, and a store for each S3 bucket that a URL names.
#[derive(Debug, Default)]
struct Stores(DefaultObjectStoreRegistry);

impl ObjectStoreRegistry for Stores {
    fn register_store(&self, url: &Url, store: Arc<dyn ObjectStore>) -> Option<Arc<dyn ObjectStore>> {
        self.0.register_store(url, store)
    }

    fn get_store(&self, url: &Url) -> Result<Arc<dyn ObjectStore>> {
        self.0.get_store(url).or_else(|_| {
            self.0.register_store(url, connect(url)?);
            self.0.get_store(url)
        })
    }
}

fn connect(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    let cause = match url.scheme() {
        #[cfg(feature = "s3")]
        "s3" => {
            use object_store::aws::{AmazonS3Builder, S3CopyIfNotExists};
            let bucket = AmazonS3Builder::from_env().with_bucket_name(url.host_str().unwrap_or_default());
            // Appending a large file renames it into place, and only if the name is free.
            return Ok(Arc::new(bucket.with_copy_if_not_exists(S3CopyIfNotExists::Multipart).build()?));
        }
        #[cfg(not(feature = "s3"))]
        "s3" => "this walkstore was built without S3; install it with --features s3",
        _ => "walkstore reads paths and s3:// URLs only",
    };
    Err(crate::Error::invalid(format_args!("{url}: {cause}")).into())
}
