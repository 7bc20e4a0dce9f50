//! An open file, and the loading of its pages through a cache.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::fetch::Fetch;
use crate::error::{Error, Place, Result, check};
use crate::file::layout::footer::Footer;
use crate::file::layout::page::Page;
use crate::file::storage::cache::{Cache, CacheKey, Parsed};

/// No single read is longer than this, unless one page is.
const MAX_READ_BYTES: u64 = 16 << 20;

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
            + self.footer.columns.iter().map(|column| 512 + 64 * column.pages().count()).sum::<usize>()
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
#[derive(Debug)]
pub(crate) struct Handle<F> {
    pub(crate) file: Arc<OpenFile>,
    pub(crate) fetch: F,
    pub(crate) cache: Arc<Cache>,
}

impl<F: Fetch> Handle<F> {
    /// Gets hold of pages, with as few reads as the source allows and none for those that are cached.
    pub(crate) async fn load(&self, pages: impl IntoIterator<Item = Page>) -> Result<Loaded<'_>> {
        let mut loaded = Loaded { file: &self.file, cache: &self.cache, pages: HashMap::default() };
        let (tail, mut missing) = (&self.file.tail, Vec::new());
        let tail_start = self.file.bytes - tail.len() as u64;
        for page in pages {
            let held = match self.cache.get(&loaded.key(page)) {
                Some(parsed) => Held::Parsed(parsed),
                None if page.len == 0 => Held::Raw(Bytes::new()),
                None if page.offset >= tail_start => Held::Raw(slice(tail, tail_start, page)),
                None => {
                    missing.push(page);
                    continue;
                }
            };
            loaded.pages.insert(page.id, held);
        }
        if missing.is_empty() {
            return Ok(loaded);
        }
        missing.sort_unstable_by_key(|page| (page.offset, page.id));
        missing.dedup_by_key(|page| page.id);
        let reads = coalesce(&missing, self.fetch.max_gap());
        let ranges = reads.iter().map(|(range, _)| range.clone()).collect();
        for ((range, pages), bytes) in
            reads.iter().zip(fetch_exactly(&self.fetch, ranges).await.at(|| &self.file.name)?)
        {
            for &page in *pages {
                let own = slice(&bytes, range.start, page);
                // A cached slice would keep the whole read alive, and the cache would undercount.
                let own = if pages.len() > 1 { Bytes::copy_from_slice(&own) } else { own };
                loaded.pages.insert(page.id, Held::Raw(own));
            }
        }
        Ok(loaded)
    }
}

fn slice(bytes: &Bytes, start: u64, page: Page) -> Bytes {
    bytes.slice((page.offset - start) as usize..(page.range().end - start) as usize)
}

/// Groups pages, which are in file order, into reads.
fn coalesce(pages: &[Page], max_gap: Option<u64>) -> Vec<(Range<u64>, &[Page])> {
    let (mut reads, mut rest) = (Vec::new(), pages);
    while let Some(first) = rest.first() {
        let (mut range, mut count) = (first.range(), 1);
        while let Some(next) = rest.get(count)
            && max_gap.is_some_and(|gap| next.offset <= range.end + gap)
            && next.range().end - range.start <= MAX_READ_BYTES
        {
            range.end = range.end.max(next.range().end);
            count += 1;
        }
        reads.push((range, &rest[..count]));
        rest = &rest[count..];
    }
    reads
}

enum Held {
    Raw(Bytes),
    Parsed(Parsed),
}

/// Pages that stay at hand whatever the cache drops.
pub(crate) struct Loaded<'a> {
    file: &'a OpenFile,
    cache: &'a Cache,
    pages: HashMap<u32, Held, RandomState>,
}

impl Loaded<'_> {
    fn key(&self, page: Page) -> CacheKey {
        CacheKey::Page { file: self.file.id, page: page.id }
    }

    /// A loaded page in its parsed form. The first call checks the bytes and gives them to `parse`, which
    /// also says how much memory its result takes.
    pub(crate) fn parse<T>(
        &mut self,
        page: Page,
        parse: impl FnOnce(Bytes) -> Result<(T, usize)>,
    ) -> Result<T>
    where
        T: Any + Clone + Send + Sync,
    {
        match &self.pages[&page.id] {
            Held::Parsed(parsed) => {
                Ok(parsed.downcast_ref::<T>().expect("a page has one parsed form").clone())
            }
            Held::Raw(bytes) => {
                page.check(bytes)?;
                let (value, weight) = parse(bytes.clone())?;
                let parsed: Parsed = Arc::new(value.clone());
                self.cache.insert(self.key(page), Arc::clone(&parsed), weight);
                self.pages.insert(page.id, Held::Parsed(parsed));
                Ok(value)
            }
        }
    }

    /// The checked bytes of a loaded page.
    pub(crate) fn bytes(&mut self, page: Page) -> Result<Bytes> {
        self.parse(page, |bytes| Ok((bytes, page.len as usize)))
    }
}
