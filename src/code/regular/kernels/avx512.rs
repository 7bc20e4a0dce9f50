//! Reads 16 codes at a time with AVX-512.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::portable::{CodePosition, Codes};
use crate::code::cpu::Avx512;
use crate::code::regular::text::Span;

const LANES: usize = 16;

/// Unpacks codes until it nears the end of the page, and returns how many.
#[inline(always)]
pub(super) fn unpack(_: Avx512, codes: Codes<'_>, at: usize, out: &mut [u32]) -> usize {
    // SAFETY: the proof says that the processor has the instructions.
    unsafe { unpack_all(codes, at, out) }
}

#[inline(always)]
pub(super) fn find(
    _: Avx512,
    codes: Codes<'_>,
    spans: &[Span],
    place: CodePosition,
) -> Result<usize, CodePosition> {
    assert!(spans.len() >> codes.width > 0);
    // SAFETY: the proof says that the processor has the instructions, and every code has a span.
    unsafe { find_in(codes, spans, place) }
}

/// The codes from bit `at` on, each below 2^width, unless the page ends within a vector's bytes.
#[inline]
#[target_feature(enable = "avx512f")]
fn load(Codes { page, width }: Codes<'_>, at: usize) -> Option<__m512i> {
    let bytes: &[u8; 64] = page.get(at / 8..)?.first_chunk()?;
    // SAFETY: `bytes` is as long as a vector.
    let words = unsafe { _mm512_loadu_si512(bytes.as_ptr().cast()) };
    let splat = |value: u32| _mm512_set1_epi32(value as i32);
    let lanes = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let bit = _mm512_add_epi32(_mm512_mullo_epi32(lanes, splat(width)), splat(at as u32 % 8));
    let word = _mm512_srli_epi32::<5>(bit);
    let shift = _mm512_and_si512(bit, splat(31));
    // A code may go on in the next word. A shift by 32 gives 0.
    let low = _mm512_srlv_epi32(_mm512_permutexvar_epi32(word, words), shift);
    let next = _mm512_permutexvar_epi32(_mm512_add_epi32(word, splat(1)), words);
    let high = _mm512_sllv_epi32(next, _mm512_sub_epi32(splat(32), shift));
    Some(_mm512_and_si512(_mm512_or_si512(low, high), splat((1 << width) - 1)))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn unpack_all(codes: Codes<'_>, at: usize, out: &mut [u32]) -> usize {
    let mut done = 0;
    let step = LANES / 8 * codes.width as usize;
    // A vector takes whole bytes, so stepping through the page leaves the shuffles the same for all.
    let mut page = codes.page.get(at / 8..).unwrap_or_default();
    for out in out.as_chunks_mut::<LANES>().0 {
        let Some(vector) = load(Codes { page, ..codes }, at % 8) else { break };
        // SAFETY: `out` is as long as a vector.
        unsafe { _mm512_storeu_si512(out.as_mut_ptr().cast(), vector) };
        page = &page[step..];
        done += LANES;
    }
    done
}

/// # Safety
/// There are at least 2^width spans.
#[inline]
#[target_feature(enable = "avx512f")]
unsafe fn find_in(codes: Codes<'_>, spans: &[Span], mut place: CodePosition) -> Result<usize, CodePosition> {
    let zero = _mm512_setzero_si512();
    loop {
        let slots = load(codes, place.at).ok_or(place)?;
        // SAFETY: every code is below 2^width.
        let spans = unsafe { _mm512_i32gather_epi32::<4>(slots, spans.as_ptr().cast()) };
        let rows = _mm512_and_si512(spans, _mm512_set1_epi32(0xff));
        let mut ends = _mm512_add_epi32(rows, _mm512_alignr_epi32::<15>(rows, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<14>(ends, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<12>(ends, zero));
        ends = _mm512_add_epi32(ends, _mm512_alignr_epi32::<8>(ends, zero));
        // The row is in the first phrase that ends after it, and this far from that end.
        let left = _mm512_sub_epi32(_mm512_set1_epi32(place.rows as i32), ends);
        let passed = _mm512_cmplt_epi32_mask(left, zero);
        if passed != 0 {
            let text_ends = _mm512_add_epi32(_mm512_srli_epi32::<{ Span::START_SHIFT }>(spans), rows);
            let found = _mm512_maskz_compress_epi32(passed, _mm512_add_epi32(text_ends, left));
            return Ok(_mm512_cvtsi512_si32(found) as usize);
        }
        place.rows = _mm512_cvtsi512_si32(_mm512_alignr_epi32::<15>(zero, left)) as u32;
        place.at += LANES * codes.width as usize;
    }
}
