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
pub(super) use source::{PhraseSource, Starts};

use crate::code::{Cpu, Key};

/// Finds the key that is `rows[i]` rows into block `i`, for each `i`.
#[inline(always)]
pub(super) fn take(cpu: Cpu, source: PhraseSource<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
    // Fewer lookups leave most lanes idle.
    #[cfg(target_arch = "x86_64")]
    let vectors_pay = source.fits_vectors() && keys.len() >= 8;
    match cpu {
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx512(proof) if vectors_pay => avx512::take(proof, source, starts, rows, keys),
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx2(proof) if vectors_pay => avx2::take(proof, source, starts, rows, keys),
        _ => seek::take(source, starts, rows, keys),
    }
}
