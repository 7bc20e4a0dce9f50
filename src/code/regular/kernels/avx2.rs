//! Reads 8 codes at a time with AVX2.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use super::portable::{CodePosition, Codes};
use crate::code::cpu::Avx2;
use crate::code::regular::text::Span;

const LANES: usize = 8;

/// Unpacks codes until it nears the end of the page, and returns how many.
#[inline(always)]
pub(super) fn unpack(_: Avx2, codes: Codes<'_>, at: usize, out: &mut [u32]) -> usize {
    // SAFETY: the proof says that the processor has the instructions.
    unsafe { unpack_all(codes, at, out) }
}

#[inline(always)]
pub(super) fn find(
    _: Avx2,
    codes: Codes<'_>,
    spans: &[Span],
    place: CodePosition,
) -> Result<usize, CodePosition> {
    assert!(spans.len() >> codes.width > 0);
    // SAFETY: the proof says that the processor has the instructions, and every code has a span.
    unsafe { find_in(codes, spans, place) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

/// The codes from bit `at` on, each below 2^width, unless the page ends within a vector's bytes.
#[inline]
#[target_feature(enable = "avx2")]
fn load(Codes { page, width }: Codes<'_>, at: usize) -> Option<__m256i> {
    let bytes: &[u8; 32] = page.get(at / 8..)?.first_chunk()?;
    // SAFETY: `bytes` is as long as a vector.
    let words = unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) };
    let lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    let bit = _mm256_add_epi32(_mm256_mullo_epi32(lanes, splat(width)), splat(at as u32 % 8));
    let word = _mm256_srli_epi32::<5>(bit);
    let shift = _mm256_and_si256(bit, splat(31));
    // A code may go on in the next word. A shift by 32 gives 0.
    let low = _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(words, word), shift);
    let next = _mm256_permutevar8x32_epi32(words, _mm256_add_epi32(word, splat(1)));
    let high = _mm256_sllv_epi32(next, _mm256_sub_epi32(splat(32), shift));
    Some(_mm256_and_si256(_mm256_or_si256(low, high), splat((1 << width) - 1)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn unpack_all(codes: Codes<'_>, at: usize, out: &mut [u32]) -> usize {
    // A vector takes whole bytes, so stepping through the page leaves the shuffles the same for all.
    let mut page = codes.page.get(at / 8..).unwrap_or_default();
    let mut done = 0;
    for out in out.as_chunks_mut::<LANES>().0 {
        let Some(vector) = load(Codes { page, ..codes }, at % 8) else { break };
        // SAFETY: `out` is as long as a vector.
        unsafe { _mm256_storeu_si256(out.as_mut_ptr().cast(), vector) };
        page = &page[codes.width as usize..];
        done += LANES;
    }
    done
}

/// The sum of each lane and those before it.
#[inline]
#[target_feature(enable = "avx2")]
fn prefix_sums(lanes: __m256i) -> __m256i {
    let sums = _mm256_add_epi32(lanes, _mm256_slli_si256::<4>(lanes));
    let sums = _mm256_add_epi32(sums, _mm256_slli_si256::<8>(sums));
    _mm256_add_epi32(sums, _mm256_shuffle_epi32::<0xff>(_mm256_permute2x128_si256::<0x08>(sums, sums)))
}

/// It takes two vectors at a time, so that the loop seldom goes round.
///
/// # Safety
/// There are at least 2^width spans.
#[inline]
#[target_feature(enable = "avx2")]
unsafe fn find_in(codes: Codes<'_>, spans: &[Span], mut place: CodePosition) -> Result<usize, CodePosition> {
    loop {
        let mut before = splat(place.rows);
        let mut passed = 0;
        let mut found = [[0u32; LANES]; 2];
        for (half, found) in found.iter_mut().enumerate() {
            let slots = load(codes, place.at + half * LANES * codes.width as usize).ok_or(place)?;
            // SAFETY: every code is below 2^width.
            let spans = unsafe { _mm256_i32gather_epi32::<4>(spans.as_ptr().cast(), slots) };
            let rows = _mm256_and_si256(spans, splat(0xff));
            // The row is in the first phrase that ends after it, and this far from that end.
            let left = _mm256_sub_epi32(before, prefix_sums(rows));
            let text_ends = _mm256_add_epi32(_mm256_srli_epi32::<{ Span::START_SHIFT as i32 }>(spans), rows);
            // SAFETY: `found` is as long as a vector.
            unsafe { _mm256_storeu_si256(found.as_mut_ptr().cast(), _mm256_add_epi32(text_ends, left)) };
            passed |= _mm256_movemask_ps(_mm256_castsi256_ps(left)) << (half * LANES);
            before = _mm256_permutevar8x32_epi32(left, splat(LANES as u32 - 1));
        }
        if let Some(&found) = found.as_flattened().get(passed.trailing_zeros() as usize) {
            return Ok(found as usize);
        }
        place.at += 2 * LANES * codes.width as usize;
        place.rows = _mm256_cvtsi256_si32(before) as u32;
    }
}
