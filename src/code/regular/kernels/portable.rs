//! Reads codes in safe Rust, for every processor. The vector kernels are tested against it.

use crate::code::regular::phrases::{PhraseSlot, Phrases};
use crate::code::regular::text::Span;
use crate::succinct::peek;

/// A page of codes. Past its end they are 0.
#[derive(Clone, Copy)]
pub(in crate::code::regular) struct Codes<'a> {
    pub(in crate::code::regular) page: &'a [u8],
    pub(in crate::code::regular) width: u32,
}

/// A row that is `rows` rows after the start of the code at bit `at`, which is one of `table`.
#[derive(Clone, Copy, Default)]
pub(in crate::code::regular) struct CodePosition {
    pub(in crate::code::regular) at: usize,
    pub(in crate::code::regular) table: u32,
    pub(in crate::code::regular) rows: u32,
}

impl Codes<'_> {
    #[inline(always)]
    fn get(self, at: usize) -> u32 {
        peek(self.page, at) as u32 % (1 << self.width)
    }
}

#[inline(always)]
pub(super) fn unpack(codes: Codes<'_>, at: usize, out: &mut [u32]) {
    for (index, two) in out.as_chunks_mut().0.iter_mut().enumerate() {
        let bits = peek(codes.page, at + 2 * index * codes.width as usize);
        *two = [bits, bits >> codes.width].map(|bits| bits as u32 % (1 << codes.width));
    }
}

#[inline(always)]
pub(super) fn find(
    codes: Codes<'_>,
    spans: &[Span],
    CodePosition { mut at, rows, .. }: CodePosition,
) -> usize {
    let mut rows = rows as usize;
    loop {
        let span = spans[codes.get(at) as usize];
        if rows < span.rows() {
            return span.start() + rows;
        }
        at += codes.width as usize;
        rows -= span.rows();
    }
}

/// Follows the tables to the phrase that holds a row. Returns its slot, the code after it and the row within it.
#[inline(always)]
pub(in crate::code::regular) fn walk(
    codes: Codes<'_>,
    phrases: &Phrases,
    mut place: CodePosition,
) -> (PhraseSlot, CodePosition) {
    // A milestone has whole bits, so it could name a table past the last.
    place.table = place.table.min(phrases.tables_and_hubs() as u32 - 1);
    loop {
        let slot = place.table << codes.width | codes.get(place.at);
        let phrase = &phrases[slot as usize];
        place.at += codes.width as usize;
        place.table = phrase.next.into();
        match place.rows.checked_sub(phrase.rows.into()) {
            Some(rows) => place.rows = rows,
            None => return (slot, place),
        }
    }
}
