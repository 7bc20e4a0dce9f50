//! A bounded cache of parsed footers, labels, models and pages.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::fast::RandomState;
use lru::LruCache;

/// What an entry costs beyond its contents.
const ENTRY_BYTES: usize = 256;

pub(crate) type ParsedPage = Arc<dyn Any + Send + Sync>;

#[derive(Clone, Eq, Hash, PartialEq)]
pub(crate) enum CacheKey {
    /// A page of one opening of a file. A replaced file is opened anew, so its old pages are never found.
    Page { file: u64, page: u32 },
    /// The footer of the file at a URL, or the commit there.
    #[cfg(feature = "datafusion")]
    Object(String),
}

/// Drops the least recently used entries once they take more than its capacity.
pub(crate) struct Cache {
    capacity: usize,
    entries: Mutex<CacheEntries>,
}

struct CacheEntries {
    by_age: LruCache<CacheKey, (ParsedPage, usize), RandomState>,
    bytes: usize,
}

impl Cache {
    pub(crate) fn new(capacity: usize) -> Self {
        let by_age = LruCache::unbounded_with_hasher(RandomState::default());
        Self { capacity, entries: Mutex::new(CacheEntries { by_age, bytes: 0 }) }
    }

    pub(crate) fn get(&self, key: &CacheKey) -> Option<ParsedPage> {
        self.lock().by_age.get(key).map(|(parsed, _)| Arc::clone(parsed))
    }

    pub(crate) fn insert(&self, key: CacheKey, parsed: ParsedPage, bytes: usize) {
        let mut entries = self.lock();
        let bytes = bytes + ENTRY_BYTES;
        entries.bytes -= entries.by_age.pop(&key).map_or(0, |(_, bytes)| bytes);
        if bytes <= self.capacity {
            entries.by_age.put(key, (parsed, bytes));
            entries.bytes += bytes;
        }
        while entries.bytes > self.capacity {
            entries.bytes -= entries.by_age.pop_lru().map_or(entries.bytes, |(_, (_, bytes))| bytes);
        }
    }

    fn lock(&self) -> MutexGuard<'_, CacheEntries> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache").field("capacity", &self.capacity).field("bytes", &self.lock().bytes).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_most_recently_used_entries_that_fit() {
        let cache = Cache::new(3 * (1000 + ENTRY_BYTES));
        let key = |page| CacheKey::Page { file: 0, page };
        (0..3).for_each(|page| cache.insert(key(page), Arc::new(()), 1000));
        cache.get(&key(0));
        cache.insert(key(3), Arc::new(()), 1000);
        cache.insert(key(4), Arc::new(()), 1 << 20);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|page| cache.get(&key(page)).is_some()),
            [true, false, true, true, false]
        );
    }
}
