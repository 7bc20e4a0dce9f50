//! Pages that have been read, and their parsed forms.

use std::any::Any;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::cache::{Cache, CacheKey, ParsedPage};
use crate::error::Result;
use crate::file::layout::page::Page;

enum LoadedPage {
    Raw(Bytes),
    Parsed(ParsedPage),
}

/// Pages that stay at hand whatever the cache drops.
pub(crate) struct LoadedPages {
    /// The opening of the file that they belong to.
    file: u64,
    cache: Arc<Cache>,
    pages: HashMap<u32, LoadedPage, RandomState>,
}

impl LoadedPages {
    pub(crate) fn new(file: u64, cache: Arc<Cache>) -> Self {
        Self { file, cache, pages: HashMap::default() }
    }

    /// Takes a page from the cache, and says whether it was there.
    pub(crate) fn add_cached(&mut self, page: Page) -> bool {
        let parsed = self.cache.get(&self.key(page));
        parsed.map(|parsed| self.pages.insert(page.id, LoadedPage::Parsed(parsed))).is_some()
    }

    /// Adds a page's bytes, which are checked when they are first used.
    pub(crate) fn add(&mut self, page: Page, bytes: Bytes) {
        self.pages.insert(page.id, LoadedPage::Raw(bytes));
    }

    fn key(&self, page: Page) -> CacheKey {
        CacheKey::Page { file: self.file, page: page.id }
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
            LoadedPage::Parsed(parsed) => {
                Ok(parsed.downcast_ref::<T>().expect("a page has one parsed form").clone())
            }
            LoadedPage::Raw(bytes) => {
                page.check(bytes)?;
                let (value, weight) = parse(bytes.clone())?;
                let parsed: ParsedPage = Arc::new(value.clone());
                self.cache.insert(self.key(page), Arc::clone(&parsed), weight);
                self.pages.insert(page.id, LoadedPage::Parsed(parsed));
                Ok(value)
            }
        }
    }

    /// The checked bytes of a loaded page.
    pub(crate) fn bytes(&mut self, page: Page) -> Result<Bytes> {
        self.parse(page, |bytes| Ok((bytes, page.len as usize)))
    }
}
