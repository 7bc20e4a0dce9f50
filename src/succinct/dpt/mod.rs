//! The dictionary of Dodis, Pătraşcu and Thorup ("Changing Base without Losing Space").
//!
//! It stores `n` symbols of any alphabet Σ in fewer than `n·lg|Σ| + 2` bits, and reads one in constant
//! time. A [`Dpt`] is only the layout, which follows from `n` and `|Σ|`; the bits live in a page.

mod tree;

use std::ops::Range;

use super::bits::{BitWriter, PEEK_BITS, peek, read_wide};
use tree::Tree;

/// Of an extra value, the tree takes this many of the top bits. That wastes under 2^-9 bits.
const EXTRA_HIGH_BITS: u32 = 10;

/// The layout of one dictionary within a page.
#[derive(Debug)]
pub(crate) struct Dpt {
    alphabet: u128,
    len: usize,
    start: usize,
    layout: DptLayout,
    /// How many values the extra one can have, and how many of its low bits follow the symbols as they are.
    extras: u128,
    extra_low_bits: u32,
}

#[derive(Debug)]
enum DptLayout {
    /// Over an alphabet of 2^width symbols no carrier wastes anything, and each symbol has its own bits.
    Binary {
        width: u32,
    },
    Carriers(Tree),
}

impl Dpt {
    /// The largest alphabet.
    pub(crate) const MAX_ALPHABET: u128 = 1 << 96;

    /// The layout of `len` symbols below `alphabet`, starting at bit `start` of their page.
    pub(crate) fn new(alphabet: u128, len: usize, start: usize) -> Self {
        Self::with_extra(alphabet, len, 1, start)
    }

    /// Like [`Self::new`], with one more value, below `extras`, that shares the rounding up to whole bits.
    pub(crate) fn with_extra(alphabet: u128, len: usize, extras: u128, start: usize) -> Self {
        assert!((1..=Self::MAX_ALPHABET).contains(&alphabet) && extras > 0);
        let extra_bits = u128::BITS - (extras - 1).leading_zeros();
        let (layout, extra_low_bits) = if alphabet.is_power_of_two() {
            (DptLayout::Binary { width: alphabet.ilog2() }, extra_bits)
        } else {
            let low_bits = extra_bits.saturating_sub(EXTRA_HIGH_BITS);
            (
                DptLayout::Carriers(Tree::new(alphabet, len, extras.div_ceil(1 << low_bits) as u64, start)),
                low_bits,
            )
        };
        Self { alphabet, len, start, layout, extras, extra_low_bits }
    }

    /// Appends the dictionary of `symbols` to a page.
    pub(crate) fn write<S: Copy + Into<u128>>(alphabet: u128, symbols: &[S], page: &mut BitWriter) {
        Self::new(alphabet, symbols.len(), 0).write_with_extra(symbols, 0, page);
    }

    /// Appends a dictionary of this layout to a page.
    pub(crate) fn write_with_extra<S: Copy + Into<u128>>(
        &self,
        symbols: &[S],
        extra: u128,
        page: &mut BitWriter,
    ) {
        debug_assert!(
            symbols.len() == self.len && symbols.iter().all(|&symbol| symbol.into() < self.alphabet)
        );
        let high = extra.unbounded_shr(self.extra_low_bits);
        match &self.layout {
            DptLayout::Binary { width } => {
                symbols.iter().for_each(|&symbol| page.write_wide(symbol.into(), *width))
            }
            DptLayout::Carriers(tree) => tree.write(self.alphabet, symbols, high, page),
        }
        page.write_wide(extra - high.unbounded_shl(self.extra_low_bits), self.extra_low_bits);
    }

    /// The number of symbols.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The first bit after the dictionary.
    pub(crate) fn end(&self) -> usize {
        let symbols_end = match &self.layout {
            DptLayout::Binary { width } => self.start + self.len * *width as usize,
            DptLayout::Carriers(tree) => tree.end(),
        };
        symbols_end + self.extra_low_bits as usize
    }

    /// The extra value. It is within its range even if the page is not what was written.
    pub(crate) fn extra(&self, page: &[u8]) -> u128 {
        let high = if let DptLayout::Carriers(tree) = &self.layout { tree.extra(page) } else { 0 };
        let low = read_wide(page, self.end() - self.extra_low_bits as usize, self.extra_low_bits);
        (high.unbounded_shl(self.extra_low_bits) | low).min(self.extras - 1)
    }

    /// The symbol at `index`. It is within the alphabet even if the page is not what was written.
    #[inline(always)]
    pub(crate) fn get(&self, page: &[u8], index: usize) -> u128 {
        debug_assert!(index < self.len);
        match &self.layout {
            DptLayout::Binary { width } => read_wide(page, self.start + index * *width as usize, *width),
            DptLayout::Carriers(tree) => tree.get(page, index),
        }
    }

    /// Passes each symbol of a range to `visit`, in order. Quicker than [`Self::get`] for each.
    #[inline]
    pub(crate) fn for_each(&self, page: &[u8], range: Range<usize>, mut visit: impl FnMut(u128)) {
        match &self.layout {
            DptLayout::Binary { .. } => range.for_each(|index| visit(self.get(page, index))),
            DptLayout::Carriers(tree) => tree.for_each(page, range, visit),
        }
    }

    /// Fills `out` with what `map` gives for each symbol from `first` on.
    #[inline]
    pub(crate) fn map_into<T: Copy>(
        &self,
        page: &[u8],
        first: usize,
        out: &mut [T],
        map: impl Fn(u128) -> T,
    ) {
        let done = match self.layout {
            _ if out.len() < 1024 => 0,
            DptLayout::Binary { width: 1 } => unpack::<T, 8>(page, self.start + first, out, &map),
            DptLayout::Binary { width: 2 } => unpack::<T, 4>(page, self.start + 2 * first, out, &map),
            DptLayout::Binary { width: 4 } => unpack::<T, 2>(page, self.start + 4 * first, out, &map),
            _ => 0,
        };
        let range = first + done..first + out.len();
        let mut rest = out[done..].iter_mut();
        self.for_each(page, range, |symbol| rest.next().into_iter().for_each(|slot| *slot = map(symbol)));
    }
}

/// Maps symbols that come `N` to a byte through a table of bytes, and returns how many it did.
#[inline]
fn unpack<T: Copy, const N: usize>(page: &[u8], at: usize, out: &mut [T], map: impl Fn(u128) -> T) -> usize {
    const BYTES: usize = PEEK_BITS as usize / 8;
    let width = 8 / N;
    let table: [[T; N]; 256] = std::array::from_fn(|byte| {
        std::array::from_fn(|at| map((byte >> (at * width)) as u128 % (1 << width)))
    });
    let words = out.as_chunks_mut::<N>().0.as_chunks_mut::<BYTES>().0;
    for (index, word) in words.iter_mut().enumerate() {
        let bytes = peek(page, at + index * 8 * BYTES).to_le_bytes();
        *word = std::array::from_fn(|byte| table[usize::from(bytes[byte])]);
    }
    words.len() * BYTES * N
}

#[cfg(test)]
mod tests {
    use num_bigint::BigUint;

    use super::*;

    fn alphabets(rng: &mut fastrand::Rng) -> Vec<u128> {
        let near_powers = (1..=64).flat_map(|bits| [(1 << bits) - 1, 1 << bits, (1 << bits) + 1]);
        let random = (0..100).map(|_| (rng.u128(..) >> rng.u32(32..127)).max(1));
        near_powers.chain(random).chain([10, Dpt::MAX_ALPHABET - 1]).collect()
    }

    fn round_trip(alphabet: u128, len: usize, rng: &mut fastrand::Rng) {
        let extremes = rng.bool();
        let symbols: Vec<u128> =
            (0..len)
                .map(|_| {
                    if extremes { (alphabet - 1) * u128::from(rng.u8(..8) > 0) } else { rng.u128(..alphabet) }
                })
                .collect();
        let mut page = BitWriter::default();
        page.write(5, 3);
        let extras = (rng.u128(..) >> rng.u32(..128)).max(1);
        let dpt = Dpt::with_extra(alphabet, len, extras, 3);
        let extra = if extremes { extras - 1 } else { rng.u128(..extras) };
        dpt.write_with_extra(&symbols, extra, &mut page);
        let page = page.finish();
        assert_eq!(dpt.extra(page.bytes()), extra);
        assert_eq!(page.len(), dpt.end() as u64);
        for (index, &symbol) in symbols.iter().enumerate() {
            assert_eq!(dpt.get(page.bytes(), index), symbol, "symbol {index} of {len} below {alphabet}");
        }
        let start = rng.usize(..=len / 2);
        let mut scanned = vec![0; rng.usize(len / 2..=len).saturating_sub(start)];
        dpt.map_into(page.bytes(), start, &mut scanned, |symbol| symbol);
        assert_eq!(scanned, symbols[start..][..scanned.len()]);
    }

    #[test]
    fn symbols_read_back() {
        let mut rng = fastrand::Rng::with_seed(4);
        for alphabet in alphabets(&mut rng) {
            for len in [0, 1, 2, 3, rng.usize(4..40), rng.usize(40..600)] {
                round_trip(alphabet, len, &mut rng);
            }
        }
    }

    #[test]
    fn a_million_symbols_read_back() {
        let mut rng = fastrand::Rng::with_seed(5);
        [2, 4, 16].into_iter().for_each(|alphabet| round_trip(alphabet, 20_000, &mut rng));
        for alphabet in [3, (1 << 32) + 1, u64::MAX.into()] {
            round_trip(alphabet, 1_000_000, &mut rng);
        }
    }

    #[test]
    fn takes_at_most_two_bits_over_the_entropy() {
        let mut rng = fastrand::Rng::with_seed(6);
        for alphabet in alphabets(&mut rng) {
            // Exactly, where the power is small enough to compute: 2^bits ≤ 4·|Σ|^n.
            for len in [0, 1, 2, rng.u32(3..100), rng.u32(100..1000)] {
                let bits = Dpt::new(alphabet, len as usize, 0).end();
                assert!(BigUint::from(1u8) << bits <= BigUint::from(alphabet).pow(len) * 4u8);
            }
            for len in (0..30).map(|_| rng.usize(..1_000_000) >> rng.u32(..10)).chain([1_000_000]) {
                let excess = Dpt::new(alphabet, len, 0).end() as f64 - len as f64 * (alphabet as f64).log2();
                assert!((-1e-6..1.5).contains(&excess), "{excess} bits over for {len} below {alphabet}");
            }
        }
    }

    /// Reads are constant-time because a symbol depends on two words alone, whatever the length.
    #[test]
    fn a_read_depends_on_a_bounded_number_of_bytes() {
        let mut rng = fastrand::Rng::with_seed(7);
        let alphabet = 1_000_003;
        let len = 20_000;
        let symbols: Vec<u128> = (0..len).map(|_| rng.u128(..alphabet)).collect();
        let mut page = BitWriter::default();
        Dpt::write(alphabet, &symbols, &mut page);
        let mut page = page.finish().bytes().to_vec();
        let dpt = Dpt::new(alphabet, len, 0);
        for index in [0, 777, len - 1] {
            let mut matters = 0;
            for byte in 0..page.len() {
                page[byte] ^= 0xff;
                matters += usize::from(dpt.get(&page, index) != symbols[index]);
                page[byte] ^= 0xff;
            }
            assert!((1..=34).contains(&matters), "symbol {index} depends on {matters} bytes");
        }
    }

    #[test]
    fn any_page_yields_symbols_of_the_alphabet() {
        let mut rng = fastrand::Rng::with_seed(8);
        for alphabet in alphabets(&mut rng) {
            let dpt = Dpt::new(alphabet, 100, 0);
            let page = vec![0xff; dpt.end().div_ceil(8)];
            assert!((0..100).all(|index| dpt.get(&page, index) < alphabet));
            dpt.for_each(&page, 0..100, |symbol| assert!(symbol < alphabet));
        }
    }
}
