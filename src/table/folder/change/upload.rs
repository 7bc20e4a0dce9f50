//! Moves a finished file from the local disk into an object store.

use std::fs::{self, File};
use std::io::Read;
use std::sync::Arc;

use datafusion::error::Result;
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{ObjectStore, PutPayload};
use tokio::io::AsyncWriteExt;

use crate::table::folder::blocking::blocking;

const PART_BYTES: usize = 16 << 20;

/// A whole file, for a request with a condition. A store takes none on an upload in parts.
pub(super) async fn payload(contents: &std::path::Path) -> Result<PutPayload> {
    let contents = contents.to_owned();
    Ok(blocking(move || fs::read(contents)).await??.into())
}

/// Uploads a file without holding it in memory. The store shows it only once it is complete.
pub(super) async fn upload(
    store: &Arc<dyn ObjectStore>,
    path: &Path,
    contents: &std::path::Path,
) -> Result<()> {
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
