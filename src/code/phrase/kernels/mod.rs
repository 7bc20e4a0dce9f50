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
mod source;

pub(super) use scan::{Blocks, scan};
pub(super) use seek::seek;
pub(super) use source::{Source, Starts};

use crate::code::Key;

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
