//! Lookups with AVX-512, one in each of the 16 lanes of a vector.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::source::{PhraseSource, Starts};
use crate::code::Key;
use crate::code::cpu::Avx512;
use crate::code::phrase::tables::LookupStep;

const LANES: usize = 16;
/// The vectors that are stepped together, so that one's loads run while another's are waited for.
const VECTORS: usize = 2;
/// The steps that one 32-bit load from the page can feed.
const STEPS_PER_LOAD: usize = 2;

pub(super) fn take(_: Avx512, source: PhraseSource<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
    assert!(source.fits_vectors());
    // SAFETY: the proof says that the processor has the instructions, and the assertion checks the rest.
    unsafe { take_in_lanes(source, starts, rows, keys) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn splat(value: u32) -> __m512i {
    _mm512_set1_epi32(value as i32)
}

#[inline]
fn lanes_of(vector: __m512i) -> [u32; LANES] {
    // SAFETY: both types are 64 bytes that may hold any bits.
    unsafe { transmute(vector) }
}

#[inline]
fn vector_of(lanes: [u32; LANES]) -> __m512i {
    // SAFETY: both types are 64 bytes that may hold any bits.
    unsafe { transmute(lanes) }
}

/// Sixteen walks. Each lane of `step` is always one of the tables' steps or entries.
#[derive(Clone, Copy)]
struct Walks {
    step: __m512i,
    at: __m512i,
    bits: __m512i,
}

impl Walks {
    /// Loads at least 25 bits for each walk, with zeros past the end of the page.
    ///
    /// # Safety
    /// The source fits vectors.
    #[inline]
    #[target_feature(enable = "avx512f")]
    unsafe fn load(&mut self, source: PhraseSource<'_>) {
        let byte = _mm512_min_epu32(_mm512_srli_epi32::<3>(self.at), splat(source.page.len() as u32 - 4));
        // SAFETY: the page has four bytes or more, and `byte` is at least that far from its end.
        let word = unsafe { _mm512_i32gather_epi32::<1>(byte, source.page.as_ptr().cast()) };
        self.bits = _mm512_srlv_epi32(word, _mm512_sub_epi32(self.at, _mm512_slli_epi32::<3>(byte)));
    }

    /// Takes one step, and returns its slot and its rows.
    ///
    /// # Safety
    /// The walks were started on the source's tables.
    #[inline]
    #[target_feature(enable = "avx512f")]
    unsafe fn advance(&mut self, source: PhraseSource<'_>) -> (__m512i, __m512i) {
        const SELECT: i32 = 0xca;
        let mask = _mm512_xor_si512(self.step, _mm512_sub_epi32(self.step, splat(1)));
        let slot = _mm512_ternarylogic_epi32::<SELECT>(
            mask,
            self.bits,
            _mm512_and_si512(self.step, splat(LookupStep::TABLE_MASK)),
        );
        // SAFETY: this is `Step::slot`, and every step leads to a table within the steps.
        self.step = unsafe { _mm512_i32gather_epi32::<4>(slot, source.tables.steps().as_ptr().cast()) };
        let taken = _mm512_and_si512(_mm512_srli_epi32::<{ LookupStep::BITS_SHIFT }>(self.step), splat(0xf));
        self.at = _mm512_add_epi32(self.at, taken);
        self.bits = _mm512_srlv_epi32(self.bits, taken);
        (slot, _mm512_srli_epi32::<{ LookupStep::ROWS_SHIFT }>(self.step))
    }
}

/// # Safety
/// The source fits vectors.
#[target_feature(enable = "avx512f")]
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
        let mut left: [__m512i; VECTORS] =
            std::array::from_fn(|vector| vector_of(lookups(vector).map(|lookup| rows[lookup])));
        // Each lane's last slot, and the rows that were left, from before it passed its row.
        let mut found = [(zero, zero); VECTORS];
        while left.iter().fold(0, |any, &left| any | _mm512_cmpgt_epi32_mask(left, zero)) != 0 {
            // SAFETY: the caller checked the source.
            walks.iter_mut().for_each(|walks| unsafe { walks.load(source) });
            for _ in 0..STEPS_PER_LOAD {
                for ((walks, left), found) in walks.iter_mut().zip(&mut left).zip(&mut found) {
                    // SAFETY: the walks started from the tables' entries.
                    let (slot, rows) = unsafe { walks.advance(source) };
                    let seeking = _mm512_cmpgt_epi32_mask(*left, zero);
                    *found = (
                        _mm512_mask_mov_epi32(found.0, seeking, slot),
                        _mm512_mask_mov_epi32(found.1, seeking, *left),
                    );
                    *left = _mm512_mask_sub_epi32(*left, seeking, *left, rows);
                }
            }
        }
        let slots = found.map(|found| lanes_of(found.0));
        let rows = found.map(|found| lanes_of(found.1));
        source.finish(&starts.milestones[first..], slots.as_flattened(), rows.as_flattened(), keys);
    }
}
