//! Ranks the walks of one length between given ends, and reads one vertex from a rank (the word-RAM lemma).
//!
//! A walk is split into parts, and those again, down to leaves that are short enough to tabulate. Reading a
//! vertex follows one path down that tree.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::leaves::{Leaves, MAX_LEAF_STEPS};
use super::many_way::{MAX_ARITY, ManyWay};
use super::two_way::TwoWay;
use crate::graph::{Graph, Matrix};

/// The most vertices in a graph whose walks are ranked.
pub(super) const MAX_RANKED_VERTICES: usize = 256;

/// A walk, as its ends and its rank among the walks of its length between them.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(super) struct WalkRank {
    pub(super) from: u8,
    pub(super) to: u8,
    pub(super) rank: u64,
}

/// The form of the tree, which is part of what a rank means.
#[derive(Clone, Copy, Debug)]
pub(super) struct RankerShape {
    pub(super) steps: usize,
    /// The steps in each leaf but the last.
    pub(super) leaf_steps: usize,
    /// The most parts that a node has.
    pub(super) arity: usize,
}

impl RankerShape {
    /// The steps in each part of a walk, which share its leaves as evenly as they can. A leaf has no parts.
    fn parts(&self, steps: usize) -> Vec<usize> {
        let leaves = steps.div_ceil(self.leaf_steps);
        let parts = if leaves == 1 { 0 } else { leaves.min(self.arity) };
        let cut = |part: usize| (part * leaves / parts * self.leaf_steps).min(steps);
        (0..parts).map(|part| cut(part + 1) - cut(part)).collect()
    }

    /// The lengths of the tree's nodes in ascending order, each with its parts.
    fn nodes(&self) -> BTreeMap<usize, Vec<usize>> {
        let mut nodes = BTreeMap::new();
        let mut pending = vec![self.steps];
        while let Some(steps) = pending.pop() {
            nodes.entry(steps).or_insert_with(|| {
                Vec::from_iter(self.parts(steps).into_iter().inspect(|&part| pending.push(part)))
            });
        }
        nodes
    }

    /// The memory that the splits take for a graph of `size` vertices. The leaves take more.
    pub(super) fn split_bytes(&self, size: usize) -> usize {
        let bytes = |parts: &Vec<usize>| match parts.len() {
            0 => 0,
            2 => TwoWay::bytes(size),
            arity => ManyWay::bytes(size, arity),
        };
        self.nodes().values().map(bytes).fold(0, usize::saturating_add)
    }
}

enum RankerSplit {
    Leaf(Leaves),
    Two(TwoWay),
    Many(ManyWay),
}

/// One node of the tree. Nodes of one length are shared.
pub(super) struct Ranker {
    steps: usize,
    split: RankerSplit,
    /// Each part, and the step that it starts at.
    parts: Vec<(usize, Arc<Ranker>)>,
    /// The part that holds each step.
    part_of: Vec<u8>,
}

impl Ranker {
    /// Builds the tree, taking its memory from `budget`, and counts the walks of its length. `None` if a
    /// count passes 64 bits or the budget runs out.
    pub(super) fn new(graph: &Graph, shape: RankerShape, budget: &mut usize) -> Option<(Arc<Self>, Matrix)> {
        if graph.len() > MAX_RANKED_VERTICES {
            return None;
        }
        // Counting passes over the edges once for each vertex and step. That time is charged as memory too.
        let counting = shape.steps * graph.len() * graph.edges().len() / 64;
        *budget = budget.checked_sub(shape.split_bytes(graph.len()))?.checked_sub(counting)?;
        let mut counts = Matrix::identity(graph.len());
        let mut counted = 0;
        let mut built: BTreeMap<usize, (Arc<Self>, Matrix)> = BTreeMap::new();
        for (steps, parts) in shape.nodes() {
            counts = (std::mem::replace(&mut counted, steps)..steps)
                .try_fold(counts, |counts, _| counts.after_step(graph))?;
            let split = match parts.iter().map(|part| &built[part].1).collect::<Vec<_>>()[..] {
                [] => {
                    *budget = budget.checked_sub(Leaves::bytes(&counts))?;
                    RankerSplit::Leaf(Leaves::new(graph, steps, &counts))
                }
                [left, right] => RankerSplit::Two(TwoWay::new(left, right)?.0),
                ref many => RankerSplit::Many(ManyWay::new(many)),
            };
            let part_of =
                parts.iter().zip(0..).flat_map(|(&steps, part)| std::iter::repeat_n(part, steps)).collect();
            let starts = parts.iter().scan(0, |start, steps| Some(std::mem::replace(start, *start + steps)));
            let parts = starts.zip(parts.iter().map(|part| Arc::clone(&built[part].0))).collect();
            built.insert(steps, (Arc::new(Self { steps, split, parts, part_of }), counts.clone()));
        }
        built.remove(&shape.steps)
    }

    pub(super) fn steps(&self) -> usize {
        self.steps
    }

    /// Whether a rank is read with one load.
    pub(super) fn is_one_table(&self) -> bool {
        self.parts.is_empty()
    }

    /// Ranks a walk on the graph, given with both its ends.
    pub(super) fn rank(&self, walk: &[u8]) -> WalkRank {
        let mut pieces = [WalkRank::default(); MAX_ARITY];
        for (piece, (start, part)) in pieces.iter_mut().zip(&self.parts) {
            *piece = part.rank(&walk[*start..=start + part.steps]);
        }
        match &self.split {
            RankerSplit::Leaf(leaves) => leaves.rank(walk),
            RankerSplit::Two(split) => split.join([pieces[0], pieces[1]]),
            RankerSplit::Many(split) => split.join(&pieces[..self.parts.len()]),
        }
    }

    /// The vertex that step `step` of a walk arrives at, counting from 0.
    #[inline]
    pub(super) fn vertex_after(&self, mut piece: WalkRank, mut step: usize) -> u8 {
        let mut node = self;
        loop {
            let part = || usize::from(node.part_of[step]);
            piece = match &node.split {
                RankerSplit::Leaf(leaves) => return leaves.unrank(piece)[step],
                RankerSplit::Two(split) => split.split(piece)[part()],
                RankerSplit::Many(split) => split.split(piece)(part()),
            };
            let (start, part) = &node.parts[part()];
            node = part;
            step -= start;
        }
    }

    /// Writes the vertices after the first of each walk, those of walk `i` from `out[i * stride]` on. It may
    /// write up to [`MAX_LEAF_STEPS`] bytes past each. Going level by level lets their loads overlap.
    pub(super) fn unrank(&self, pieces: &[WalkRank], out: &mut [u8], stride: usize) {
        let mut parts = vec![WalkRank::default(); self.parts.len() * pieces.len()];
        match &self.split {
            RankerSplit::Leaf(leaves) => {
                for (walk, &piece) in pieces.iter().enumerate() {
                    out[walk * stride..][..MAX_LEAF_STEPS].copy_from_slice(leaves.unrank(piece));
                }
            }
            RankerSplit::Two(split) => {
                let (lefts, rights) = parts.split_at_mut(pieces.len());
                split.split_all(pieces, lefts, rights);
            }
            RankerSplit::Many(split) => {
                for (walk, part_of) in pieces.iter().map(|&piece| split.split(piece)).enumerate() {
                    (0..self.parts.len()).for_each(|part| parts[part * pieces.len() + walk] = part_of(part));
                }
            }
        }
        for ((start, part), pieces) in self.parts.iter().zip(parts.chunks(pieces.len())) {
            part.unrank(pieces, &mut out[*start..], stride);
        }
    }
}
