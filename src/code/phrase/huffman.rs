//! Length-limited canonical Huffman codes.

use crate::error::{Result, check};

/// The longest code.
pub(super) const MAX_CODE_BITS: u8 = 24;

/// A code's bits, in the order that they are written: the first is the lowest.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(super) struct Codeword {
    pub(super) bits: u32,
    pub(super) len: u8,
}

/// The code lengths for symbols with these counts, none above `limit`. A lone symbol takes no bits.
pub(super) fn code_lengths(counts: &[u32], limit: u8) -> Vec<u8> {
    let mut order: Vec<usize> = (0..counts.len()).collect();
    order.sort_by_key(|&symbol| counts[symbol]);
    // Raising the smallest counts flattens the tree until it fits.
    let mut floor = 1;
    let depths = loop {
        let depths = leaf_depths(order.iter().map(|&symbol| u64::from(counts[symbol]).max(floor)).collect());
        if depths.iter().all(|&depth| depth <= limit) {
            break depths;
        }
        floor *= 2;
    };
    let mut lengths = vec![0; counts.len()];
    order.into_iter().zip(depths).for_each(|(symbol, depth)| lengths[symbol] = depth);
    lengths
}

/// Huffman's algorithm on ascending weights. Inner nodes are made in ascending order too, so the two
/// lightest nodes are always at the front of the leaves or of the inner nodes.
fn leaf_depths(mut weights: Vec<u64>) -> Vec<u8> {
    let leaves = weights.len();
    let mut parents = vec![0; (2 * leaves).saturating_sub(1)];
    let mut leaf = 0;
    let mut inner = leaves;
    for node in leaves..parents.len() {
        let mut weight = 0;
        for _ in 0..2 {
            let take_leaf = leaf < leaves && (inner == node || weights[leaf] <= weights[inner]);
            let lightest = if take_leaf { &mut leaf } else { &mut inner };
            parents[*lightest] = node;
            weight += weights[*lightest];
            *lightest += 1;
        }
        weights.push(weight);
    }
    let mut depths = vec![0; parents.len()];
    for node in (0..parents.len().saturating_sub(1)).rev() {
        depths[node] = depths[parents[node]] + 1;
    }
    depths.truncate(leaves);
    depths
}

/// How many of the strings of [`MAX_CODE_BITS`] bits start with one of some codes.
#[derive(Default)]
pub(super) struct FilledCodeSpace(u64);

impl FilledCodeSpace {
    pub(super) fn of(lengths: &[u8]) -> Self {
        let mut filled = Self::default();
        lengths.iter().for_each(|&len| filled.add(len));
        filled
    }

    /// A length past the limit stands for no code.
    #[inline]
    pub(super) fn add(&mut self, len: u8) {
        self.0 += (1u64 << MAX_CODE_BITS).unbounded_shr(len.into());
    }

    /// Checks that every string starts with exactly one code.
    pub(super) fn check(self) -> Result<()> {
        check!(self.0 == 1 << MAX_CODE_BITS, "its code lengths are not those of a complete prefix code");
        Ok(())
    }
}

/// Replaces `code` with the canonical code of symbols and their lengths: by length, then in the order given.
pub(super) fn canonical<S>(symbols: impl Iterator<Item = (S, u8)>, code: &mut Vec<(S, Codeword)>) {
    code.clear();
    code.extend(symbols.map(|(symbol, len)| (symbol, Codeword { bits: 0, len })));
    code.sort_by_key(|(_, word)| word.len);
    // The next free code, as a binary fraction.
    let mut next = 0u32;
    for (_, word) in code {
        word.bits = next.reverse_bits();
        next = next.wrapping_add(1u32.unbounded_shl(u32::BITS - u32::from(word.len)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_textbook_example() {
        let lengths = code_lengths(&[45, 13, 12, 16, 9, 5], MAX_CODE_BITS);
        assert_eq!(lengths, [1, 3, 3, 3, 4, 4]);
        let mut code = Vec::new();
        canonical(lengths.into_iter().enumerate(), &mut code);
        let bits: Vec<_> = code.iter().map(|(_, word)| word.bits).collect();
        assert_eq!(bits, [0b0, 0b001, 0b101, 0b011, 0b0111, 0b1111]);
    }

    #[test]
    fn codes_are_complete_and_within_their_limit() {
        let mut rng = fastrand::Rng::with_seed(16);
        for symbols in 1..200 {
            let counts: Vec<u32> = (0..symbols).map(|_| rng.u32(..) >> rng.u32(..32)).collect();
            let lengths = code_lengths(&counts, 9);
            assert!(lengths.iter().all(|&len| len <= 9));
            FilledCodeSpace::of(&lengths).check().unwrap();
        }
        assert!(FilledCodeSpace::of(&[1, 2]).check().is_err());
        assert!(FilledCodeSpace::of(&[1, 1, 1]).check().is_err());
    }
}
