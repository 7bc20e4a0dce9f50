//! A regular model, and the tables that it builds when they are first worth building.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

use super::phrases::Phrases;
use super::stamps::Stamps;
use super::stored;
use super::text::PhraseText;
use crate::error::Result;

/// So few lookups go through the parts of phrases, and do not spell them all.
const COLD_LOOKUPS: usize = 32;

pub(crate) struct RegularModel {
    pub(super) phrases: Phrases,
    pub(super) bytes: Bytes,
    text: OnceLock<PhraseText>,
    stamps: OnceLock<Stamps>,
    cold_lookups: AtomicUsize,
}

impl RegularModel {
    pub(in crate::code) fn read(bytes: Bytes, labels: usize) -> Result<Self> {
        Ok(Self {
            phrases: stored::read(&bytes, labels)?,
            bytes,
            text: OnceLock::new(),
            stamps: OnceLock::new(),
            cold_lookups: AtomicUsize::default(),
        })
    }

    #[inline]
    pub(super) fn text(&self) -> &PhraseText {
        self.text.get_or_init(|| PhraseText::new(&self.phrases))
    }

    pub(super) fn stamps(&self) -> &Stamps {
        self.stamps.get_or_init(|| Stamps::new(&self.phrases, self.text()))
    }

    /// The text, unless it is not spelled and too few lookups have been made, with these, to pay for that.
    #[inline]
    pub(super) fn text_for(&self, lookups: usize) -> Option<&PhraseText> {
        let is_worth_it = || self.cold_lookups.fetch_add(lookups, Ordering::Relaxed) + lookups > COLD_LOOKUPS;
        self.text.get().or_else(|| is_worth_it().then(|| self.text()))
    }

    /// About how much memory its tables take.
    pub(super) fn memory_bytes(&self) -> usize {
        (16 + Stamps::MOST_BYTES) * self.phrases.len() + 4 * (self.phrases.states + self.phrases.text_rows())
    }
}
