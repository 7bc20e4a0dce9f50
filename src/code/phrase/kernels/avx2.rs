//! Lookups with AVX2, one in each of the 8 lanes of a vector.
//!
//! Scans have no vector kernel. One with a block in each lane measures slower than the portable scan, on AVX2
//! and on AVX-512: it needs gathers for every step, and still has to copy each phrase by itself.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::source::{PhraseSource, Starts};
use crate::code::Key;
use crate::code::cpu::Avx2;
use crate::code::phrase::tables::LookupStep;

const LANES: usize = 8;
/// The vectors that are stepped together, so that one's loads run while the others' are waited for.
const VECTORS: usize = 3;
/// The steps that one 32-bit load from the page can feed.
const STEPS_PER_LOAD: usize = 2;

pub(super) fn take(_: Avx2, source: PhraseSource<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
    assert!(source.fits_vectors());
    // SAFETY: the proof says that the processor has the instructions, and the assertion checks the rest.
    unsafe { take_in_lanes(source, starts, rows, keys) }
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> __m256i {
    _mm256_set1_epi32(value as i32)
}

#[inline]
fn lanes_of(vector: __m256i) -> [u32; LANES] {
    // SAFETY: both types are 32 bytes that may hold any bits.
    unsafe { transmute(vector) }
}

#[inline]
fn vector_of(lanes: [u32; LANES]) -> __m256i {
    // SAFETY: both types are 32 bytes that may hold any bits.
    unsafe { transmute(lanes) }
}

/// Eight walks. Each lane of `step` is always one of the tables' steps or entries.
#[derive(Clone, Copy)]
struct Walks {
    step: __m256i,
    at: __m256i,
    bits: __m256i,
}

impl Walks {
    /// Loads at least 25 bits for each walk, with zeros past the end of the page.
    ///
    /// # Safety
    /// The source fits vectors.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn load(&mut self, source: PhraseSource<'_>) {
        let byte = _mm256_min_epu32(_mm256_srli_epi32::<3>(self.at), splat(source.page.len() as u32 - 4));
        // SAFETY: the page has four bytes or more, and `byte` is at least that far from its end.
        let word = unsafe { _mm256_i32gather_epi32::<1>(source.page.as_ptr().cast(), byte) };
        self.bits = _mm256_srlv_epi32(word, _mm256_sub_epi32(self.at, _mm256_slli_epi32::<3>(byte)));
    }

    /// Takes one step, and returns its slot and its rows.
    ///
    /// # Safety
    /// The walks were started on the source's tables.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn advance(&mut self, source: PhraseSource<'_>) -> (__m256i, __m256i) {
        let below = _mm256_sub_epi32(self.step, splat(1));
        let table = _mm256_and_si256(_mm256_and_si256(self.step, splat(LookupStep::TABLE_MASK)), below);
        let slot = _mm256_or_si256(table, _mm256_and_si256(self.bits, _mm256_xor_si256(self.step, below)));
        // SAFETY: this is `Step::slot`, and every step leads to a table within the steps.
        self.step = unsafe { _mm256_i32gather_epi32::<4>(source.tables.steps().as_ptr().cast(), slot) };
        let taken =
            _mm256_and_si256(_mm256_srli_epi32::<{ LookupStep::BITS_SHIFT as i32 }>(self.step), splat(0xf));
        self.at = _mm256_add_epi32(self.at, taken);
        self.bits = _mm256_srlv_epi32(self.bits, taken);
        (slot, _mm256_srli_epi32::<{ LookupStep::ROWS_SHIFT as i32 }>(self.step))
    }
}

/// # Safety
/// The source fits vectors.
#[target_feature(enable = "avx2")]
unsafe fn take_in_lanes(source: PhraseSource<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
    let zero = splat(0);
    for (first, keys) in (0..).step_by(VECTORS * LANES).zip(keys.chunks_mut(VECTORS * LANES)) {
        // Spare lanes repeat the last lookup.
        let last = first + keys.len() - 1;
        let lookups = |vector: usize| -> [usize; LANES] {
            std::array::from_fn(|lane| last.min(first + vector * LANES + lane))
        };
        let mut walks: [Walks; VECTORS] = std::array::from_fn(|vector| Walks {
            step: vector_of(lookups(vector).map(|lookup| source.tables.entry(starts.milestones[lookup]).0)),
            at: vector_of(lookups(vector).map(|lookup| starts.codes[lookup])),
            bits: zero,
        });
        let mut left: [__m256i; VECTORS] =
            std::array::from_fn(|vector| vector_of(lookups(vector).map(|lookup| rows[lookup])));
        // Each lane's last slot, and the rows that were left, from before it passed its row.
        let mut found = [(zero, zero); VECTORS];
        while _mm256_movemask_epi8(_mm256_cmpgt_epi32(
            left.iter().fold(zero, |most, &left| _mm256_max_epi32(most, left)),
            zero,
        )) != 0
        {
            // SAFETY: the caller checked the source.
            walks.iter_mut().for_each(|walks| unsafe { walks.load(source) });
            for _ in 0..STEPS_PER_LOAD {
                for ((walks, left), found) in walks.iter_mut().zip(&mut left).zip(&mut found) {
                    // SAFETY: the walks started from the tables' entries.
                    let (slot, rows) = unsafe { walks.advance(source) };
                    let seeking = _mm256_cmpgt_epi32(*left, zero);
                    *found = (
                        _mm256_blendv_epi8(found.0, slot, seeking),
                        _mm256_blendv_epi8(found.1, *left, seeking),
                    );
                    *left = _mm256_sub_epi32(*left, rows);
                }
            }
        }
        let slots = found.map(|found| lanes_of(found.0));
        let rows = found.map(|found| lanes_of(found.1));
        source.finish(&starts.milestones[first..], slots.as_flattened(), rows.as_flattened(), keys);
    }
}
