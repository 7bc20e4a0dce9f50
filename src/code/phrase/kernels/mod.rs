//! The loops that decode blocks, and the choice among them for this processor.
//!
//! Each step's table load depends on the step before, so one block cannot keep a processor busy. Every
//! kernel therefore gives several blocks a *lane* each, and steps them together.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod scan;
mod seek;

pub(super) use scan::{Blocks, scan};
pub(super) use seek::seek;

use super::tables::{MAX_STEP_BITS, Tables};
use crate::code::Key;
use crate::succinct::PEEK_BITS;

/// The steps that one load from the page can feed.
const STEPS_PER_PEEK: usize = (PEEK_BITS / MAX_STEP_BITS) as usize;

/// Blocks or lookups, as parallel arrays that vectors can load.
#[derive(Default)]
pub(super) struct Starts {
    /// The milestone of each block.
    pub(super) milestones: Vec<Key>,
    /// The bit of the page that holds each block's first code.
    pub(super) codes: Vec<u32>,
}

/// What a kernel reads.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub(super) tables: &'a Tables,
    pub(super) page: &'a [u8],
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Kernel {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Detected),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx2::Detected, avx512::Detected),
}

/// Fewer blocks or lookups than this leave most vector lanes idle.
const VECTOR_WORK: usize = 8;

impl Kernel {
    /// The kernels that this processor can run, from the slowest to the fastest.
    pub(super) fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let vectors = [
            avx2::Detected::new().map(Self::Avx2),
            avx2::Detected::new().zip(avx512::Detected::new()).map(|(a, b)| Self::Avx512(a, b)),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let vectors: [Option<Self>; 0] = [];
        std::iter::once(Self::Portable).chain(vectors.into_iter().flatten())
    }

    pub(super) fn fastest() -> Self {
        Self::available().last().unwrap_or(Self::Portable)
    }

    /// Runs portable code, compiled for this kernel's processors. The closure must be `#[inline(always)]`.
    #[inline(always)]
    pub(super) fn run<T>(self, work: impl FnOnce() -> T) -> T {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(detected) | Self::Avx512(detected, _) => detected.run(work),
            Self::Portable => work(),
        }
    }

    /// Finds the key that is `rows[i]` rows into block `i`, for each `i`.
    pub(super) fn take(self, source: Source<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
        #[cfg(target_arch = "x86_64")]
        let vectors_pay = source.fits_vectors() && keys.len() >= VECTOR_WORK;
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_, detected) if vectors_pay => detected.take(source, starts, rows, keys),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(detected) if vectors_pay => detected.take(source, starts, rows, keys),
            _ => self.run(
                #[inline(always)]
                || seek::take(source, starts, rows, keys),
            ),
        }
    }
}

impl Source<'_> {
    /// Whether a 32-bit lane can load a word from the page, and hold any position in it.
    #[cfg(target_arch = "x86_64")]
    fn fits_vectors(&self) -> bool {
        (4..1 << 27).contains(&self.page.len())
    }

    /// Writes the keys of lookups that ended `rows` rows into the phrases of `slots`, or at their milestones.
    #[inline(always)]
    fn finish(&self, milestones: &[Key], slots: &[u32], rows: &[u32], keys: &mut [Key]) {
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
    fn key(&self, slot: usize, rows: usize) -> Key {
        self.tables.text()[self.tables.phrases()[slot] as usize + rows - 1]
    }
}
