//! Shares the rows of a scan out among partitions.

use super::piece::{Piece, rows_in};
use crate::code::CHUNK_ROWS;

/// `min_bytes` is DataFusion's least size of a file to split. A row of Parquet seldom takes less than a byte.
pub(super) fn is_worth_splitting(rows: usize, count: usize, min_bytes: usize) -> bool {
    count >= 2 && rows >= min_bytes.clamp(2, 2 * CHUNK_ROWS)
}

/// Cuts pieces into at most `count` consecutive stretches of about the same length, unless they have too few
/// rows to be worth it.
pub(super) fn split(pieces: &[Piece], count: usize, min_bytes: usize) -> Option<Vec<Vec<Piece>>> {
    let total = rows_in(pieces);
    if !is_worth_splitting(total, count, min_bytes) {
        return None;
    }
    let share = total.div_ceil(count);
    let mut stretches = vec![Vec::new(); count];
    let mut dealt = 0;
    for piece in pieces {
        let mut rest = piece.rows.clone();
        while !rest.is_empty() {
            let stretch = dealt / share;
            let room = share - dealt % share;
            let mut rows = rest.split_first(room);
            // Two partitions would each read a chunk that they share.
            if let Some(next) = rest.first().filter(|_| share >= CHUNK_ROWS) {
                let more = rest.split_before(next.next_multiple_of(CHUNK_ROWS));
                rows = rows.union(&more);
            }
            dealt += rows.len();
            stretches[stretch].push(Piece { rows, ..piece.clone() });
        }
    }
    stretches.retain(|stretch| !stretch.is_empty());
    Some(stretches)
}
