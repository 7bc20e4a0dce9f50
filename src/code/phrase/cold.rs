//! Lookups straight from a model's edges, for when too few rows are wanted to pay for its tables.

use super::edges::{EdgeId, Edges, UNCODED};
use super::huffman::MAX_CODE_BITS;
use crate::code::Key;
use crate::succinct::peek;

/// The key `rows` rows after a milestone whose codes start at bit `at` of `page`.
pub(super) fn seek(
    edges: &Edges,
    lengths: &[u8],
    page: &[u8],
    milestone: Key,
    mut at: usize,
    mut rows: usize,
) -> Key {
    let mut vertex = u32::from(milestone);
    while rows > 0 {
        let id = decode(edges.out().of(vertex), lengths, peek(page, at));
        let mut edge = &edges[id as usize];
        at += usize::from(lengths[id as usize]);
        // A phrase that reaches past the row gives way to the part of it that holds the row.
        while rows < usize::from(edge.rows) {
            let [first, second] = edge.parts.map(|part| &edges[part as usize]);
            (edge, rows) = if rows <= first.rows.into() {
                (first, rows)
            } else {
                (second, rows - usize::from(first.rows))
            };
        }
        vertex = edge.to;
        rows -= usize::from(edge.rows);
    }
    edges.emits()[vertex as usize]
}

/// The edge whose canonical code starts `bits`.
fn decode(ids: &[EdgeId], lengths: &[u8], bits: u64) -> EdgeId {
    let mut counts = [0; UNCODED as usize + 1];
    ids.iter().for_each(|&id| counts[usize::from(lengths[id as usize])] += 1);
    // `rank` is the code's position among those of its length, once enough bits are read.
    let mut len = 0;
    let mut rank = 0;
    while rank >= counts[usize::from(len)] && len < MAX_CODE_BITS {
        rank = 2 * (rank - counts[usize::from(len)]) + (bits >> len & 1) as u32;
        len += 1;
    }
    ids.iter()
        .copied()
        .filter(|&id| lengths[id as usize] == len)
        .nth(rank as usize)
        .expect("the code is complete")
}
