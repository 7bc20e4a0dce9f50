//! An open file, and the loading of its pages through a cache.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use super::fetch::Fetch;
use crate::error::{Error, Place, Result, check};
use crate::file::layout::footer::Footer;
use crate::file::layout::page::Page;
use crate::file::storage::cache::Cache;
use crate::file::storage::loaded::LoadedPages;

/// A file whose footer has been read.
#[derive(Debug)]
pub(crate) struct OpenFile {
    /// Tells this opening's pages from all others in a cache.
    id: u64,
    /// What errors call the file.
    pub(crate) name: String,
    pub(crate) bytes: u64,
    pub(crate) footer: Footer,
    /// The byte at which the footer starts.
    pub(crate) body_end: u64,
    /// The last bytes of the file, which came with the footer and often hold labels and models too.
    tail: Bytes,
}

impl OpenFile {
    /// Reads the footer of a file of `bytes` bytes.
    pub(crate) async fn open<F: Fetch>(fetch: &F, name: String, bytes: u64) -> Result<Self> {
        static OPENINGS: AtomicU64 = AtomicU64::new(0);
        let read = async {
            let mut tail = read_tail(fetch, bytes, F::TAIL_BYTES).await?;
            let len = Footer::stored_len(&tail, bytes)?;
            if len > tail.len() {
                tail = read_tail(fetch, bytes, len as u64 + F::TAIL_BYTES).await?;
            }
            let body_end = bytes - len as u64;
            Ok::<_, Error>((Footer::read(tail.slice(tail.len() - len..), body_end)?, body_end, tail))
        };
        let (footer, body_end, tail) = read.await.at(|| &name)?;
        Ok(Self { id: OPENINGS.fetch_add(1, Ordering::Relaxed), name, bytes, footer, body_end, tail })
    }

    /// About how much memory it takes.
    #[cfg(feature = "datafusion")]
    pub(crate) fn memory_bytes(&self) -> usize {
        self.tail.len()
            + self.footer.columns.iter().map(|column| 512 + 64 * column.pages().len()).sum::<usize>()
    }

    /// The checksum in its trailer.
    #[cfg(feature = "datafusion")]
    pub(crate) fn checksum(&self) -> u32 {
        bytes::Buf::get_u32_le(&mut &self.tail[self.tail.len() - 8..])
    }

    /// The most distinct values that the column of this name can have. If the file lacks it, that is NULL alone.
    pub(crate) fn most_values(&self, name: &str) -> usize {
        let column = self.footer.schema.index_of(name);
        column.map_or(1, |column| self.footer.columns[column].most_values(self.footer.rows))
    }

    /// What errors call a column.
    pub(crate) fn place_of(&self, column: usize) -> String {
        format!("{}: column {:?}", self.name, self.footer.schema.field(column).name())
    }
}

async fn read_tail(fetch: &impl Fetch, file_bytes: u64, len: u64) -> Result<Bytes> {
    let range = file_bytes.saturating_sub(len)..file_bytes;
    Ok(if range.is_empty() { Bytes::new() } else { fetch_exactly(fetch, vec![range]).await?.remove(0) })
}

async fn fetch_exactly(fetch: &impl Fetch, ranges: Vec<Range<u64>>) -> Result<Vec<Bytes>> {
    let lens: Vec<u64> = ranges.iter().map(|range| range.end - range.start).collect();
    let read = fetch.fetch(ranges).await?;
    check!(read.iter().map(|bytes| bytes.len() as u64).eq(lens), "it became shorter while it was being read");
    Ok(read)
}

/// All that is needed to read from a file.
#[derive(Clone, Debug)]
pub(crate) struct FileHandle<F> {
    pub(crate) file: Arc<OpenFile>,
    pub(crate) fetch: F,
    pub(crate) cache: Arc<Cache>,
}

impl<F: Fetch> FileHandle<F> {
    /// Gets hold of pages, with one request to the source, and none for those that are cached.
    pub(super) async fn load(&self, pages: impl IntoIterator<Item = Page>) -> Result<LoadedPages> {
        let mut loaded = LoadedPages::new(self.file.id, Arc::clone(&self.cache));
        let tail = &self.file.tail;
        let mut missing = Vec::new();
        let tail_start = self.file.bytes - tail.len() as u64;
        for page in pages {
            match page.offset.checked_sub(tail_start) {
                _ if loaded.add_cached(page) => {}
                _ if page.len == 0 => loaded.add(page, Bytes::new()),
                Some(start) => loaded.add(page, tail.slice(start as usize..(start + page.len) as usize)),
                None => missing.push(page),
            }
        }
        if !missing.is_empty() {
            missing.sort_unstable_by_key(|page| (page.offset, page.id));
            missing.dedup_by_key(|page| page.id);
            let read = fetch_exactly(&self.fetch, missing.iter().map(Page::range).collect()).await;
            missing
                .into_iter()
                .zip(read.at(|| &self.file.name)?)
                .for_each(|(page, bytes)| loaded.add(page, bytes));
        }
        Ok(loaded)
    }
}
