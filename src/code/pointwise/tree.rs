//! Encodes one aB-tree, and goes down it.
//!
//! A subtree is the number `spill·2^M + memory`. A node's number is
//! `start·2^E + (before + spill₁·K₂ + spill₂)·2^(M₁+M₂) + memory₁·2^M₂ + memory₂`, where `start` counts the
//! units of earlier classes and `before` the pairs of spills of earlier middle vertices. Only its top bits
//! differ from its children's, and only those are ever read.

use num_bigint::BigUint;

use super::levels::{NodeLabel, TreeLevel};
use crate::code::Key;
use crate::succinct::BitWriter;

/// The most bits in a class's pairs of spills.
const PAIR_BITS: u32 = 62;
/// The most bits that one step down has to fetch: a node's units of its grain.
const FETCH_BITS: u32 = 96;

/// Appends the tree of a walk of 2^`levels.len()` steps, and returns its cost.
pub(super) fn write(levels: &[TreeLevel], costs: &[usize], walk: &[Key], page: &mut BitWriter) -> usize {
    let (label, number) = encode(levels, costs, walk);
    let bits = levels
        .last()
        .map_or(0, |children| children.grain(label.cost) + children.total(label).next_power_of_two().ilog2());
    let mut words = number.iter_u64_digits();
    (0..bits).step_by(64).for_each(|done| page.write(words.next().unwrap_or(0), (bits - done).min(64)));
    label.cost
}

fn encode(levels: &[TreeLevel], costs: &[usize], walk: &[Key]) -> (NodeLabel, BigUint) {
    let (from, to) = (usize::from(walk[0]), usize::from(walk[walk.len() - 1]));
    let Some((children, below)) = levels.split_last() else {
        return (NodeLabel { from, to, cost: costs[from] }, BigUint::ZERO);
    };
    let half = walk.len() / 2;
    let (left, left_number) = encode(below, costs, &walk[..=half]);
    let (right, right_number) = encode(below, costs, &walk[half..]);
    let label = NodeLabel { from, to, cost: left.cost + right.cost };
    let start: u128 =
        children.classes(label).take_while(|&(class, _)| class < left.cost).map(|(_, units)| units).sum();
    let before: u64 =
        children.middles(label, left.cost).take(left.to).map(|(left, right)| left * right).sum();
    let right_spills = children.middles(label, left.cost).nth(left.to).map_or(0, |(_, right)| right);

    let left_memory = children.memory(left.cost);
    let right_memory = children.memory(right.cost);
    let left_spill = &left_number >> left_memory;
    let right_spill = &right_number >> right_memory;
    let memory = ((left_number - (&left_spill << left_memory)) << right_memory)
        + (right_number - (&right_spill << right_memory));
    let spills = left_spill * right_spills + right_spill + before;
    (
        label,
        (BigUint::from(start) << children.grain(label.cost))
            + (spills << (left_memory + right_memory))
            + memory,
    )
}

/// A subtree that a descent has reached. Its number is `top·2^low` plus the `low` bits at `at` in the page.
#[derive(Clone, Copy)]
pub(super) struct Subtree {
    pub(super) label: NodeLabel,
    top: u128,
    low: u32,
    at: usize,
}

impl Subtree {
    /// The root of the tree that takes `bits` bits from bit `at`.
    pub(super) fn root(label: NodeLabel, at: usize, bits: u32) -> Self {
        Self { label, top: 0, low: bits, at }
    }

    /// The number without its lowest `shift` bits, which must leave at most `width`. Fetches what is missing.
    #[inline]
    fn above(&mut self, shift: u32, width: u32, read: &mut impl FnMut(usize, u32) -> u128) -> u128 {
        if self.low > shift {
            let fetched = (self.low - shift).min(width);
            self.top = self.top << fetched | read(self.at + shift as usize, fetched);
            self.low = shift;
        }
        self.top.unbounded_shr(shift - self.low)
    }

    /// Subtracts `units·2^shift`, after [`Self::above`] with that shift.
    fn subtract(&mut self, units: u128, shift: u32) {
        self.top = self.top.wrapping_sub(units.unbounded_shl(shift - self.low));
    }

    /// The child with this label and spill, whose memory is bits `start..start + bits` of the number.
    fn child(&self, label: NodeLabel, spill: u64, start: u32, bits: u32) -> Self {
        let low = self.low.saturating_sub(start).min(bits);
        let held =
            self.top.unbounded_shr(start.saturating_sub(self.low)) & !u128::MAX.unbounded_shl(bits - low);
        Self {
            label,
            top: u128::from(spill).unbounded_shl(bits - low) | held,
            low,
            at: self.at + start as usize,
        }
    }

    /// The two children, which are on the level given. `read(at, width)` gives bits of the page.
    #[inline]
    pub(super) fn split(
        mut self,
        children: &TreeLevel,
        read: &mut impl FnMut(usize, u32) -> u128,
    ) -> [Self; 2] {
        let label = self.label;
        let grain = children.grain(self.label.cost);
        let unit = self.above(grain, FETCH_BITS, read);
        // Only a damaged page has a number past the last class or middle vertex. It gets the cheapest walk.
        let (class, start) = locate(children.classes(label), unit).unwrap_or((label.cost / 2, 0));
        self.subtract(start, grain);

        let left_memory = children.memory(class);
        let right_memory = children.memory(label.cost - class);
        let pair = self.above(left_memory + right_memory, PAIR_BITS, read);
        let middles = children
            .middles(label, class)
            .enumerate()
            .map(|(middle, (left, right))| ((middle, right), (left * right).into()));
        let ((middle, right_spills), before) = locate(middles, pair).unwrap_or(((0, 1), pair));
        let spills = (pair - before) as u64;
        [
            self.child(
                NodeLabel { to: middle, cost: class, ..label },
                spills / right_spills,
                right_memory,
                left_memory,
            ),
            self.child(
                NodeLabel { from: middle, cost: label.cost - class, ..label },
                spills % right_spills,
                0,
                right_memory,
            ),
        ]
    }

    /// The vertex that step `step` arrives at, in a tree whose levels below the root are `levels`.
    pub(super) fn vertex_after(
        self,
        levels: &[TreeLevel],
        step: usize,
        read: &mut impl FnMut(usize, u32) -> u128,
    ) -> usize {
        levels
            .iter()
            .enumerate()
            .rfold(self, |node, (height, children)| node.split(children, read)[step >> height & 1])
            .label
            .to
    }

    /// Passes `visit` the vertex that each step arrives at.
    pub(super) fn for_each(
        self,
        levels: &[TreeLevel],
        read: &mut impl FnMut(usize, u32) -> u128,
        visit: &mut impl FnMut(usize),
    ) {
        match levels.split_last() {
            None => visit(self.label.to),
            Some((children, below)) => {
                self.split(children, read).into_iter().for_each(|child| child.for_each(below, read, visit))
            }
        }
    }
}

/// The item whose share of consecutive numbers holds `number`, and where its share starts.
#[inline]
fn locate<T>(shares: impl Iterator<Item = (T, u128)>, number: u128) -> Option<(T, u128)> {
    let mut end = 0;
    for (item, share) in shares {
        end += share;
        if number < end {
            return Some((item, end - share));
        }
    }
    None
}
