//! The spill universes and memory sizes of every label, level by level.
//!
//! The walks of a node are ordered by the cost of their left half (their *class*), and then by their middle
//! vertex. A class's walks are numbered in units of `2^(M₁+M₂)`, the memory of the two children. Classes differ
//! in that, so each is rounded up to whole units of `2^E`, the node's own *grain*.

use std::ops::Range;

use crate::graph::Graph;

/// Spills are below about 2^this. Each label loses at most 2^-this of the walks that its cost allows.
const SPILL_BITS: u32 = 28;
/// How far the grain lies below the largest memory of any class.
const GRAIN_BITS: u32 = 16;

/// A node's label. Its cost is counted above the least that so many steps can have.
#[derive(Clone, Copy, Debug)]
pub(super) struct NodeLabel {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) cost: usize,
}

/// The subtrees of one height.
pub(super) struct TreeLevel {
    size: usize,
    /// `M` for each cost.
    memory: Vec<u32>,
    /// `K` by first vertex, cost and last vertex, and again by last vertex, cost and first vertex.
    by_first: Vec<u32>,
    by_last: Vec<u32>,
    /// For each cost of a parent, the classes that can have it and its grain.
    parents: Vec<(Range<usize>, u32)>,
}

impl TreeLevel {
    /// The level of single steps, in which a step from `v` costs `costs[v]`.
    pub(super) fn of_steps(graph: &Graph, costs: &[usize]) -> Self {
        let is_step = |label: NodeLabel| {
            label.cost == costs[label.from] && graph.has_edge(label.from as u16, label.to as u16)
        };
        Self::new(graph.len(), costs.iter().max().map_or(1, |most| most + 1), |label| {
            (u128::from(is_step(label)), 0)
        })
    }

    /// The level of the parents of these subtrees.
    pub(super) fn above(&self) -> Self {
        Self::new(self.size, self.parents.len(), |label| (self.total(label), self.grain(label.cost)))
    }

    /// Rounds the numbers of subtrees, given as `(units, grain)`, up to spills and memory.
    fn new(size: usize, costs: usize, count: impl Fn(NodeLabel) -> (u128, u32)) -> Self {
        let mut by_first = vec![0; size * costs * size];
        let mut by_last = vec![0; size * costs * size];
        let mut memory = Vec::new();
        let mut occurs = Vec::new();
        for cost in 0..costs {
            let labels =
                || (0..size * size).map(|pair| NodeLabel { from: pair / size, to: pair % size, cost });
            let counts: Vec<(u128, u32)> = labels().map(&count).collect();
            let (most, grain) = counts.iter().copied().max().unwrap_or_default();
            let shift = (u128::BITS - most.leading_zeros()).saturating_sub(SPILL_BITS);
            for (NodeLabel { from, to, .. }, (units, _)) in labels().zip(counts) {
                let spills = units.div_ceil(1 << shift) as u32;
                by_first[(from * costs + cost) * size + to] = spills;
                by_last[(to * costs + cost) * size + from] = spills;
            }
            memory.push(grain + shift);
            occurs.push(most > 0);
        }
        let parent = |cost: usize| {
            let mut classes = (cost.saturating_sub(costs - 1)..=cost.min(costs - 1))
                .filter(|&left| occurs[left] && occurs[cost - left]);
            let largest = classes.clone().map(|left| memory[left] + memory[cost - left]).max().unwrap_or(0);
            let first = classes.next();
            (
                first.map_or(0..0, |first| first..classes.next_back().unwrap_or(first) + 1),
                largest.saturating_sub(GRAIN_BITS),
            )
        };
        let parents = (0..2 * costs - 1).map(parent).collect();
        Self { size, memory, by_first, by_last, parents }
    }

    pub(super) fn memory(&self, cost: usize) -> u32 {
        self.memory[cost]
    }

    /// `E` of a parent.
    pub(super) fn grain(&self, cost: usize) -> u32 {
        self.parents[cost].1
    }

    /// For each middle vertex in one class of a parent, the spill universes of its left and right child.
    #[inline]
    pub(super) fn middles(&self, parent: NodeLabel, class: usize) -> impl Iterator<Item = (u64, u64)> {
        let costs = self.memory.len();
        let lefts = &self.by_first[(parent.from * costs + class) * self.size..][..self.size];
        let rights = &self.by_last[(parent.to * costs + parent.cost - class) * self.size..][..self.size];
        lefts.iter().zip(rights).map(|(&left, &right)| (left.into(), right.into()))
    }

    /// Each class of a parent, and the units of its grain that the class takes.
    #[inline]
    pub(super) fn classes(&self, parent: NodeLabel) -> impl Iterator<Item = (usize, u128)> {
        let (classes, grain) = self.parents[parent.cost].clone();
        classes.map(move |class| {
            let pairs: u64 = self.middles(parent, class).map(|(left, right)| left * right).sum();
            let memory = self.memory[class] + self.memory[parent.cost - class];
            let units = match memory.checked_sub(grain) {
                Some(above) => u128::from(pairs).unbounded_shl(above),
                None => pairs.checked_sub(1).map_or(0, |last| last.unbounded_shr(grain - memory) + 1).into(),
            };
            (class, units)
        })
    }

    /// The units of its grain that all subtrees with a parent's label take.
    pub(super) fn total(&self, parent: NodeLabel) -> u128 {
        self.classes(parent).map(|(_, units)| units).sum()
    }
}
