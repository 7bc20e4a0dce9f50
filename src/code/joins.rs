//! One round of learning by joining: some adjacent pairs of a path each become one symbol.

use std::hint::select_unpredictable;

/// The slots for each pair that is offered. A pair whose slot is taken waits for the next round.
const SPREAD: usize = 8;
const NO_PAIR: u64 = u64::MAX;

/// Pairs that do not compete for the same rows, in a table that finds one with a single load.
pub(super) struct Joins {
    /// Whether each symbol is the first of some pair, and whether it is the second of one.
    roles: Vec<[bool; 2]>,
    pairs: Vec<(u64, u32)>,
    /// It differs between rounds, so that two pairs do not meet in every one.
    multiplier: u64,
    shift: u32,
}

fn pair_of([first, second]: [u32; 2]) -> u64 {
    u64::from(second) << 32 | u64::from(first)
}

impl Joins {
    /// Makes room for `pairs` pairs of symbols below `symbols`.
    pub(super) fn new(symbols: usize, pairs: usize) -> Self {
        let slots = (SPREAD * pairs).max(1 << 9).next_power_of_two();
        Self {
            roles: vec![[false; 2]; symbols],
            pairs: vec![(NO_PAIR, 0); slots],
            multiplier: 0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(2 * (symbols + pairs) as u64 + 1),
            shift: u64::BITS - slots.ilog2(),
        }
    }

    #[inline(always)]
    fn slot(&self, pair: u64) -> usize {
        (pair.wrapping_mul(self.multiplier) >> self.shift) as usize
    }

    /// Takes a pair, and has `join` make its symbol, unless it competes with a pair that was offered before.
    pub(super) fn offer(&mut self, parts: [u32; 2], join: impl FnOnce() -> u32) {
        let [first, second] = parts.map(|part| part as usize);
        let pair = pair_of(parts);
        if !self.roles[first][1] && !self.roles[second][0] {
            self.roles[first][0] = true;
            self.roles[second][1] = true;
            let slot = self.slot(pair);
            if self.pairs[slot].0 == NO_PAIR {
                self.pairs[slot] = (pair, join());
            }
        }
    }

    /// Replaces the pairs in a path, from its start. No step branches, and no load waits on another.
    pub(super) fn apply(&self, path: &mut Vec<u32>) {
        let Some(&last) = path.last() else { return };
        let mut written = 0;
        let mut is_taken = false;
        for read in 1..path.len() {
            let symbol = path[read - 1];
            let pair = pair_of([path[read - 1], path[read]]);
            let (own, both) = self.pairs[self.slot(pair)];
            path[written] = select_unpredictable(own == pair, both, symbol);
            written += usize::from(!is_taken);
            is_taken = !is_taken & (own == pair);
        }
        path[written] = last;
        path.truncate(written + usize::from(!is_taken));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_are_joined_two_by_two_and_rivals_wait() {
        let mut joins = Joins::new(4, 3);
        [([0, 0], 7), ([1, 2], 8), ([2, 3], 9)]
            .into_iter()
            .for_each(|(parts, both)| joins.offer(parts, || both));
        for (path, joined) in
            [(&[0, 0, 0, 1, 2, 3, 2, 3][..], &[7, 0, 8, 3, 2, 3][..]), (&[3, 0, 0], &[3, 7]), (&[], &[])]
        {
            let mut path = path.to_vec();
            joins.apply(&mut path);
            assert_eq!(path, joined);
        }
    }
}
