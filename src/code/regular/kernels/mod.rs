//! The loops that read codes, and the choice among them for this processor.
//!
//! With one table no code waits on another. A vector unpacks many at once, and a lookup is a prefix sum of their lengths.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;

pub(super) use portable::{CodePosition, Codes, walk};

use super::text::Span;
use crate::code::Cpu;

/// Codes are unpacked in multiples of this many.
pub(super) const UNPACKED: usize = 16;

/// Fills `out` with the codes from bit `at` on.
#[inline(always)]
pub(super) fn unpack(cpu: Cpu, codes: Codes<'_>, at: usize, out: &mut [u32]) {
    let done = match cpu {
        Cpu::Portable => 0,
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx2(proof) => avx2::unpack(proof, codes, at, out),
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx512(proof) => avx512::unpack(proof, codes, at, out),
    };
    portable::unpack(codes, at + done * codes.width as usize, &mut out[done..]);
}

/// Where a row's key is in the text of a model of one table.
#[inline(always)]
pub(super) fn find(cpu: Cpu, codes: Codes<'_>, spans: &[Span], place: CodePosition) -> usize {
    // A vector stops short of the page's end, and gives the place that it had reached.
    let found = match cpu {
        Cpu::Portable => Err(place),
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx2(proof) => avx2::find(proof, codes, spans, place),
        #[cfg(target_arch = "x86_64")]
        Cpu::Avx512(proof) => avx512::find(proof, codes, spans, place),
    };
    found.unwrap_or_else(|place| portable::find(codes, spans, place))
}
