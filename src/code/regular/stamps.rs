//! Tables for scans, in which a phrase is one copy of a fixed size.
//!
//! Each slot has a *stamp*: the keys of its phrase, padding, and last its length. A scan copies the whole stamp and
//! moves on by the length, so the next copy overwrites the rest. A phrase too long for its stamp comes from the text.

use super::phrases::{PhraseSlot, Phrases};
use super::text::{PhraseText, Span, WHOLE_COPY};
use crate::code::KeyWidth;

const CACHE_LINE: usize = 64;

/// Moves the code that calls it out of the way of a loop.
#[cold]
fn rarely() {}

/// Stamps, in bytes where every state fits one.
pub(super) enum Stamps {
    Narrow(StampsOf<u8>),
    Wide(StampsOf<u16>),
}

impl Stamps {
    /// The largest stamp.
    pub(super) const MOST_BYTES: usize = 128;

    pub(super) fn new(phrases: &Phrases, text: &PhraseText) -> Self {
        match phrases.states {
            ..=256 => Self::Narrow(StampsOf::new(phrases, text)),
            _ => Self::Wide(StampsOf::new(phrases, text)),
        }
    }
}

pub(super) struct StampsOf<K> {
    /// The keys in each stamp.
    size: usize,
    /// The stamps start at `first`, which is at a cache line.
    stamps: Vec<K>,
    first: usize,
    text: Vec<K>,
}

impl<K: KeyWidth> StampsOf<K> {
    fn new(phrases: &Phrases, text: &PhraseText) -> Self {
        // Codes are about equally common, so this is about the cycles for each. A long phrase costs a wrong guess at
        // a branch, and a large stamp costs stores and room in the cache.
        let cycles = |bytes: &usize| {
            let spans = &text.spans[..phrases.end()];
            let long = spans.iter().filter(|span| span.rows() >= bytes / size_of::<K>()).count();
            24 * long + spans.len() * bytes / if spans.len() * bytes <= 32 << 10 { 32 } else { 16 }
        };
        let bytes = [8, 16, 32, 64, Stamps::MOST_BYTES].into_iter().min_by_key(cycles).unwrap_or(8);
        let size = bytes / size_of::<K>();
        let keys = Vec::from_iter(text.keys.iter().map(|&key| K::from_key(key)));
        let mut stamps = vec![K::default(); size * phrases.len() + CACHE_LINE];
        let first = stamps.as_ptr().align_offset(CACHE_LINE) % CACHE_LINE;
        for (stamp, span) in stamps[first..].chunks_exact_mut(size).zip(&text.spans) {
            stamp.copy_from_slice(&keys[span.start()..][..size]);
            stamp[size - 1] = K::from_key(span.rows() as u16);
        }
        Self { size, stamps, first, text: keys }
    }

    /// Writes the phrases of `slots` to `keys`, as far as they fit, and returns how many rows that is.
    #[inline(always)]
    pub(super) fn write(&self, slots: &[PhraseSlot], spans: &[Span], keys: &mut [K]) -> usize {
        match self.size {
            4 => self.write_as::<4>(slots, spans, keys),
            8 => self.write_as::<8>(slots, spans, keys),
            16 => self.write_as::<16>(slots, spans, keys),
            32 => self.write_as::<32>(slots, spans, keys),
            64 => self.write_as::<64>(slots, spans, keys),
            _ => self.write_as::<128>(slots, spans, keys),
        }
    }

    #[inline(always)]
    fn write_as<const SIZE: usize>(&self, slots: &[PhraseSlot], spans: &[Span], keys: &mut [K]) -> usize {
        const GROUP: usize = 4;
        let stamps = self.stamps[self.first..].as_chunks::<SIZE>().0;
        let mut done = 0;
        let mut used = 0;
        for group in slots.as_chunks::<GROUP>().0 {
            // No length reaches 256, so this one check covers every copy of the group.
            let Some(room) = keys[done..].first_chunk_mut::<{ GROUP * 256 }>() else { break };
            let mut at = 0;
            for &slot in group {
                let stamp = &stamps[slot as usize];
                let rows = usize::from(stamp[SIZE - 1].into() as u8);
                room[at..][..SIZE].copy_from_slice(stamp);
                if rows >= SIZE {
                    rarely();
                    room[at..][..WHOLE_COPY]
                        .copy_from_slice(&self.text[spans[slot as usize].start()..][..WHOLE_COPY]);
                }
                at += rows;
            }
            done += at;
            used += GROUP;
        }
        for &slot in &slots[used..] {
            let stamp = &stamps[slot as usize];
            let span = spans[slot as usize];
            let rows = keys.len() - done;
            match keys[done..].first_chunk_mut() {
                Some(room) if span.rows() < SIZE => *room = *stamp,
                _ if span.rows() >= rows => {
                    keys[done..].copy_from_slice(&self.text[span.start()..][..rows]);
                    return keys.len();
                }
                _ => keys[done..][..span.rows()].copy_from_slice(&self.text[span.start()..][..span.rows()]),
            }
            done += span.rows();
        }
        done
    }
}
