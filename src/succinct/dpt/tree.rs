//! The tree of information carriers behind a DPT dictionary.
//!
//! Symbols are grouped into values `x < X`, one for each node of a heap-shaped tree. A node takes its
//! `x` and its children's spills, joined as `y < Y`. With `C = ⌊2^M / Y⌋` it stores `(x mod C)·Y + y` in
//! `M` bits and passes the spill `x div C`, which is below `S = ⌈X / C⌉`, to its parent. That wastes
//! about `1/C + 1/S` bits, so both are kept well above the number of nodes.
//!
//! Nodes are numbered from 1, and node `i` has children `2i` and `2i + 1`. Node 0 stores the root's spill
//! whole, together with the symbols left over after the last full group, and any extra value.

use std::ops::Range;

use crate::succinct::Divisor;
use crate::succinct::bits::{BitWriter, PEEK_BITS, bit_width, read, read_wide};

/// Spills take this many bits more than a node number, which holds the total waste under half a bit.
const SPARE_BITS: u32 = 4;
/// The widest spill that keeps a node within 128 bits. It serves 2^20 nodes; each further 2^22 may
/// waste one more bit.
const MAX_SPILL_BITS: u32 = 24;

/// What the nodes of one level have in common when their subtrees have the same form.
#[derive(Clone, Copy, Debug)]
struct NodeShape {
    /// Node `i` starts at bit `origin + i·width`, in wrapping arithmetic.
    origin: usize,
    /// `M`.
    width: u32,
    /// `C`.
    kept: u128,
    /// `Y`.
    children: Divisor,
    /// The left child's `S`.
    left_spills: Divisor,
}

impl NodeShape {
    /// The shape of a carrier for `values` whose spill takes about `spill_bits`, and its `S`.
    fn carrier(values: u128, [left, right]: [u64; 2], spill_bits: u32) -> (Self, u64) {
        let children = u128::from(left * right);
        let width = ((values >> spill_bits) * children).ilog2();
        let kept = (1 << width) / children;
        (Self::new(width, kept, [left, right]), values.div_ceil(kept) as u64)
    }

    fn new(width: u32, kept: u128, [left, right]: [u64; 2]) -> Self {
        Self { origin: 0, width, kept, children: Divisor::new(left * right), left_spills: Divisor::new(left) }
    }

    /// `x mod C` and `y` of a node.
    #[inline(always)]
    fn read<W: Word>(&self, page: &[u8], node: usize) -> (W, u64) {
        W::read(page, self.origin.wrapping_add(node * self.width as usize), self.width)
            .div_rem(&self.children)
    }
}

/// The integer type that a tree's nodes are read in.
trait Word: Copy {
    fn read(page: &[u8], at: usize, width: u32) -> Self;
    fn div_rem(self, divisor: &Divisor) -> (Self, u64);
    /// `self + a·b`.
    fn plus_product(self, a: u64, b: u128) -> Self;
}

impl Word for u64 {
    #[inline(always)]
    fn read(page: &[u8], at: usize, width: u32) -> Self {
        read(page, at, width)
    }

    #[inline(always)]
    fn div_rem(self, divisor: &Divisor) -> (Self, u64) {
        divisor.div_rem(self)
    }

    #[inline(always)]
    fn plus_product(self, a: u64, b: u128) -> Self {
        self + a * b as u64
    }
}

impl Word for u128 {
    #[inline(always)]
    fn read(page: &[u8], at: usize, width: u32) -> Self {
        read_wide(page, at, width)
    }

    #[inline(always)]
    fn div_rem(self, divisor: &Divisor) -> (Self, u64) {
        divisor.div_rem_wide(self)
    }

    #[inline(always)]
    fn plus_product(self, a: u64, b: u128) -> Self {
        self + u128::from(a) * b
    }
}

#[derive(Debug)]
pub(super) struct Tree {
    /// The number of symbols in a full group.
    group: Divisor,
    /// `|Σ|^j` for each position `j` in a group.
    powers: Vec<Divisor>,
    largest_symbol: u128,
    nodes: usize,
    /// How many values the symbols after the last full group have together.
    left_over: Divisor,
    /// Three for each level: left of the last node's ancestor, that ancestor, and right of it. Node 0 is
    /// level 0.
    shapes: Vec<NodeShape>,
    end: usize,
    /// Whether every node fits one load, so that reads need only 64-bit arithmetic.
    narrow: bool,
}

impl Tree {
    pub(super) fn new(alphabet: u128, len: usize, extras: u64, start: usize) -> Self {
        // Narrow spills make narrow nodes, so they are no wider than the number of nodes needs.
        let mut spill_bits = SPARE_BITS;
        let mut values = 1;
        let mut powers = Vec::new();
        loop {
            while values < 1 << (2 * spill_bits) {
                powers.push(Divisor::new(values as u64));
                values *= alphabet;
            }
            if spill_bits == MAX_SPILL_BITS || len / powers.len() < 1 << (spill_bits - SPARE_BITS) {
                break;
            }
            spill_bits += 1;
        }
        let nodes = len / powers.len();
        let left_over = len % powers.len();
        let levels = bit_width(nodes as u64) as usize;

        let mut shapes = vec![NodeShape::new(0, 1, [1, 1]); 3 * (levels + 1)];
        let mut spills = [1; 3];
        for level in (1..=levels).rev() {
            let [full, pivot, short] = spills;
            let turns_right = level < levels && nodes >> (levels - level - 1) & 1 == 1;
            let below = [[full; 2], if turns_right { [full, pivot] } else { [pivot, short] }, [short; 2]];
            // The last level has no nodes to the right of the last node.
            for side in 0..if level == levels { 2 } else { 3 } {
                (shapes[3 * level + side], spills[side]) =
                    NodeShape::carrier(values, below[side], spill_bits);
            }
        }
        let left_over = powers[left_over];
        let rest = u128::from(left_over.get()) * u128::from(extras);
        let width = (rest * u128::from(spills[1])).next_power_of_two().ilog2();
        shapes[1] = NodeShape { origin: start, ..NodeShape::new(width, rest, [1, spills[1]]) };

        let mut end = start + width as usize;
        for level in 1..=levels {
            let pivot = nodes >> (levels - level);
            let bounds = [1 << (level - 1), pivot, pivot + 1, (1 << level).min(nodes + 1)];
            for (shape, run) in shapes[3 * level..].iter_mut().zip(bounds.windows(2)) {
                shape.origin = end.wrapping_sub(run[0] * shape.width as usize);
                end += (run[1] - run[0]) * shape.width as usize;
            }
        }
        let group = Divisor::new(powers.len() as u64);
        let narrow = shapes.iter().all(|shape| shape.width <= PEEK_BITS)
            && values < 1 << PEEK_BITS
            && powers.len() > 1;
        Self { group, powers, largest_symbol: alphabet - 1, nodes, left_over, shapes, end, narrow }
    }

    pub(super) fn end(&self) -> usize {
        self.end
    }

    #[inline(always)]
    fn shape(&self, node: usize) -> &NodeShape {
        let level = bit_width(node as u64);
        let pivot = self.nodes >> (bit_width(self.nodes as u64) - level);
        &self.shapes[3 * level as usize + usize::from(node >= pivot) + usize::from(node > pivot)]
    }

    #[inline(always)]
    fn node_of(&self, group: usize) -> usize {
        if group < self.nodes { group + 1 } else { 0 }
    }

    pub(super) fn write<S: Copy + Into<u128>>(
        &self,
        alphabet: u128,
        symbols: &[S],
        extra: u128,
        page: &mut BitWriter,
    ) {
        let mut words = vec![0; self.nodes + 1];
        for (group, symbols) in symbols.chunks(self.powers.len()).enumerate() {
            words[self.node_of(group)] = symbols.iter().rfold(0, |x, &symbol| x * alphabet + symbol.into());
        }
        words[0] += extra * u128::from(self.left_over.get());
        let mut spills = vec![0; 2 * words.len()];
        for (node, word) in words.iter_mut().enumerate().rev() {
            let shape = self.shape(node);
            let children = spills[2 * node + 1] * shape.left_spills.get() + spills[2 * node];
            spills[node] = (*word / shape.kept) as u64;
            *word = *word % shape.kept * u128::from(shape.children.get()) + u128::from(children);
        }
        for (node, word) in words.into_iter().enumerate() {
            page.write_wide(word, self.shape(node).width);
        }
    }

    /// The value `x` of a group, from its node's bits and its parent's.
    #[inline(always)]
    fn value<W: Word>(&self, page: &[u8], group: usize) -> W {
        let node = self.node_of(group);
        // Node 0 is its own left child, whose spill is always 0.
        let shape = self.shape(node);
        let parent = self.shape(node / 2);
        let (right, left) = parent.left_spills.div_rem(parent.read::<W>(page, node / 2).1);
        let spill = std::hint::select_unpredictable(node % 2 == 1, right, left);
        shape.read::<W>(page, node).0.plus_product(spill, shape.kept)
    }

    #[inline(always)]
    pub(super) fn get(&self, page: &[u8], index: usize) -> u128 {
        if self.narrow { self.digit::<u64>(page, index).into() } else { self.get_wide(page, index) }
    }

    pub(super) fn extra(&self, page: &[u8]) -> u128 {
        self.left_over.div_rem_wide(self.value(page, self.nodes)).0
    }

    fn get_wide(&self, page: &[u8], index: usize) -> u128 {
        match self.powers.len() {
            1 => self.value::<u128>(page, index).min(self.largest_symbol),
            _ => self.digit::<u128>(page, index).into(),
        }
    }

    /// A symbol of a tree whose groups have more than one.
    #[inline(always)]
    fn digit<W: Word>(&self, page: &[u8], index: usize) -> u64 {
        let (group, position) = self.group.div_rem(index as u64);
        let digits = self.value::<W>(page, group as usize).div_rem(&self.powers[position as usize]).0;
        digits.div_rem(&self.powers[1]).1
    }

    #[inline]
    pub(super) fn for_each(&self, page: &[u8], range: Range<usize>, mut visit: impl FnMut(u128)) {
        match (self.narrow, self.powers.len()) {
            (true, _) => self.each_digit::<u64>(page, range, visit),
            (false, 1) => range.for_each(|index| visit(self.get_wide(page, index))),
            (false, _) => self.each_digit::<u128>(page, range, visit),
        }
    }

    #[inline]
    fn each_digit<W: Word>(&self, page: &[u8], range: Range<usize>, mut visit: impl FnMut(u128)) {
        let (mut group, mut position) = self.group.div_rem(range.start as u64);
        let alphabet = self.powers[1];
        let mut left = range.len();
        while left > 0 {
            let mut digits = self.value::<W>(page, group as usize).div_rem(&self.powers[position as usize]).0;
            let count = left.min(self.powers.len() - position as usize);
            for _ in 0..count {
                let (rest, symbol) = digits.div_rem(&alphabet);
                visit(symbol.into());
                digits = rest;
            }
            group += 1;
            position = 0;
            left -= count;
        }
    }
}
