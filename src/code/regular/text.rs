//! The phrases of a regular model, spelled out.

use super::phrases::{MAX_PHRASE_ROWS, PhraseSlot, Phrases};
use crate::code::Key;

/// A copy of this many keys covers any phrase. The text is padded, so that it can start at any.
pub(super) const WHOLE_COPY: usize = MAX_PHRASE_ROWS + 1;

/// Where a phrase starts in the text, above its rows in the low byte.
#[derive(Clone, Copy, Debug, Default)]
#[repr(transparent)]
pub(super) struct Span(u32);

impl Span {
    pub(super) const START_SHIFT: u32 = 8;

    fn new(start: usize, rows: u8) -> Self {
        Self((start as u32) << Self::START_SHIFT | u32::from(rows))
    }

    #[inline(always)]
    pub(super) fn start(self) -> usize {
        (self.0 >> Self::START_SHIFT) as usize
    }

    #[inline(always)]
    pub(super) fn rows(self) -> usize {
        usize::from(self.0 as u8)
    }
}

pub(super) struct PhraseText {
    /// One for each slot.
    pub(super) spans: Vec<Span>,
    /// Every state in order, which single rows point into, and then the joined phrases.
    pub(super) keys: Vec<Key>,
}

impl PhraseText {
    pub(super) fn new(phrases: &Phrases) -> Self {
        let mut keys = Vec::with_capacity(phrases.states + phrases.text_rows() + WHOLE_COPY);
        keys.extend((0..phrases.states).map(|key| key as Key));
        let unjoined = phrases.iter().map(|phrase| match phrase.rows {
            0 | 1 => Span::new(phrase.parts[0] as usize, phrase.rows),
            _ => Span::default(),
        });
        let mut text = Self { spans: unjoined.collect(), keys };
        (0..phrases.end() as PhraseSlot).for_each(|slot| _ = text.spell(phrases, slot));
        text.keys.extend([0; WHOLE_COPY]);
        text
    }

    /// A second part may be in a later table, so it is spelled first.
    fn spell(&mut self, phrases: &Phrases, slot: PhraseSlot) -> Span {
        let phrase = phrases[slot as usize];
        if self.spans[slot as usize].rows() < phrase.rows.into() {
            let parts = phrase.parts.map(|part| self.spell(phrases, part));
            self.spans[slot as usize] = Span::new(self.keys.len(), phrase.rows);
            parts
                .iter()
                .for_each(|part| self.keys.extend_from_within(part.start()..part.start() + part.rows()));
        }
        self.spans[slot as usize]
    }

    #[inline]
    pub(super) fn of(&self, slot: PhraseSlot) -> &[Key] {
        let span = self.spans[slot as usize];
        &self.keys[span.start()..][..span.rows()]
    }
}
