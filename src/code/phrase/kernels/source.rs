//! What every kernel reads.

use crate::code::Key;
use crate::code::phrase::tables::{MAX_STEP_BITS, Tables};
use crate::succinct::PEEK_BITS;

/// The steps that one load from the page can feed.
pub(super) const STEPS_PER_PEEK: usize = (PEEK_BITS / MAX_STEP_BITS) as usize;

/// Blocks or lookups, as parallel arrays that vectors can load.
#[derive(Default)]
pub(in crate::code::phrase) struct Starts {
    /// The milestone of each block.
    pub(in crate::code::phrase) milestones: Vec<Key>,
    /// The bit of the page that holds each block's first code.
    pub(in crate::code::phrase) codes: Vec<u32>,
}

/// What a kernel reads.
#[derive(Clone, Copy)]
pub(in crate::code::phrase) struct PhraseSource<'a> {
    pub(in crate::code::phrase) tables: &'a Tables,
    pub(in crate::code::phrase) page: &'a [u8],
}

impl PhraseSource<'_> {
    /// Whether a 32-bit lane can load a word from the page, and hold any position in it.
    #[cfg(target_arch = "x86_64")]
    pub(super) fn fits_vectors(&self) -> bool {
        (4..1 << 27).contains(&self.page.len())
    }

    /// Writes the keys of lookups that ended `rows` rows into the phrases of `slots`, or at their milestones.
    #[inline(always)]
    pub(super) fn finish(&self, milestones: &[Key], slots: &[u32], rows: &[u32], keys: &mut [Key]) {
        for (key, ((&milestone, &slot), &rows)) in keys.iter_mut().zip(milestones.iter().zip(slots).zip(rows))
        {
            *key = if rows == 0 {
                self.tables.emits()[usize::from(milestone)]
            } else {
                self.key(slot as usize, rows as usize)
            };
        }
    }

    /// The key `rows` rows into the phrase of a slot, counted from 1.
    #[inline(always)]
    pub(super) fn key(&self, slot: usize, rows: usize) -> Key {
        self.tables.text()[self.tables.phrases()[slot] as usize + rows - 1]
    }
}
