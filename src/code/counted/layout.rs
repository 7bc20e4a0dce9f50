//! What the milestones and blocks of one component are: the two theorems' schemes.
//!
//! **Plain (Theorem 1).** A milestone is a vertex, and a block is its rank. Every block gets room for the
//! most walks that any two milestones have between them, which wastes next to nothing on a regular graph.
//!
//! **Bundled (Theorem 3).** On other graphs some vertices have many more walks out of them, or into them. So
//! vertex `x` has `s(x)` *groups* of outgoing half blocks and `t(x)` of incoming ones, in proportion, and a
//! milestone is a *bundle*: a vertex and a group on each side. Half a block with rank `K` is in group
//! `K mod s(x)`. The block stores its middle vertex and `K div s(x)` and `K' div t(y)` of its two halves, and
//! those have about as many values whatever its ends.

use std::sync::Arc;

use super::ranker::{Ranker, WalkRank};
use super::two_way::TwoWay;
use crate::graph::{Component, Matrix, Vertex};
use crate::succinct::Divisor;

/// A milestone. Without bundles both groups are 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Milestone {
    pub(super) vertex: Vertex,
    pub(super) incoming: u64,
    pub(super) outgoing: u64,
}

/// How many groups a vertex has: `t(x)` and `s(x)`.
#[derive(Clone, Copy, Debug)]
pub(super) struct VertexGroups {
    pub(super) incoming: Divisor,
    pub(super) outgoing: Divisor,
}

pub(super) enum BlockScheme {
    /// Every row is a milestone, which is exact where any vertex can follow any other of the class before it.
    Empty,
    Plain(Arc<Ranker>),
    Bundled {
        half: Arc<Ranker>,
        middle: TwoWay,
    },
}

/// The milestones of one class of vertices. A block's steps are a multiple of the period, so a walk's
/// milestones are all in one class.
pub(super) struct MilestoneClass {
    /// Where the symbols of each vertex start, and then the size of the alphabet.
    starts: Vec<u64>,
    /// The size of the alphabet of blocks.
    pub(super) block_alphabet: u64,
}

pub(super) struct ComponentLayout {
    pub(super) blocks: BlockScheme,
    pub(super) steps: Divisor,
    pub(super) groups: Vec<VertexGroups>,
    pub(super) classes: Vec<MilestoneClass>,
}

impl ComponentLayout {
    /// Takes a ranker with its counts, and each vertex's `(t, s)` if it ranks half blocks. `None` if an
    /// alphabet passes 64 bits.
    pub(super) fn new(
        component: &Component,
        ranker: Option<(Arc<Ranker>, Matrix)>,
        weights: &[(u32, u32)],
    ) -> Option<Self> {
        let weight = |vertex: usize| weights.get(vertex).copied().unwrap_or((1, 1));
        let groups = (0..component.members.len()).map(weight);
        let groups: Vec<_> = groups
            .map(|(t, s)| VertexGroups { incoming: Divisor::new(t.into()), outgoing: Divisor::new(s.into()) })
            .collect();
        let (steps, blocks, ranks) = match ranker {
            None => (1, BlockScheme::Empty, None),
            Some((ranker, counts)) if weights.is_empty() => {
                (ranker.steps(), BlockScheme::Plain(ranker), Some(counts))
            }
            Some((half, counts)) => {
                let left = Matrix::from_fn(counts.size(), |x, z| {
                    counts.get(x, z).div_ceil(groups[x].outgoing.get())
                });
                let right = Matrix::from_fn(counts.size(), |z, y| {
                    counts.get(z, y).div_ceil(groups[y].incoming.get())
                });
                let (middle, ranks) = TwoWay::new(&left, &right)?;
                (2 * half.steps(), BlockScheme::Bundled { half, middle }, Some(ranks))
            }
        };
        let class = |vertices: &Vec<Vertex>| {
            let mut starts = vec![0u64];
            for groups in vertices.iter().map(|&vertex| &groups[usize::from(vertex)]) {
                starts.push(
                    starts[starts.len() - 1].checked_add(groups.incoming.get() * groups.outgoing.get())?,
                );
            }
            Some(MilestoneClass {
                starts,
                block_alphabet: ranks.as_ref().map_or(1, |ranks| ranks.largest_among(vertices).max(1)),
            })
        };
        let classes = component.classes.iter().map(class).collect::<Option<_>>()?;
        Some(Self { blocks, steps: Divisor::new(steps as u64), groups, classes })
    }

    /// The bits for each step of a long walk, in the costliest class.
    pub(super) fn rate(&self) -> f64 {
        let bits = |class: &MilestoneClass| {
            (class.milestone_alphabet() as f64).log2() + (class.block_alphabet as f64).log2()
        };
        self.classes.iter().map(bits).fold(0.0, f64::max) / self.steps.get() as f64
    }

    /// A milestone's symbol: `Σ_{x'<x} t(x')·s(x') + incoming·s(x) + outgoing`, within its class.
    pub(super) fn symbol(&self, component: &Component, milestone: Milestone) -> u64 {
        let (class, position) = component.places[usize::from(milestone.vertex)];
        let groups = &self.groups[usize::from(milestone.vertex)];
        self.classes[usize::from(class)].starts[usize::from(position)]
            + milestone.incoming * groups.outgoing.get()
            + milestone.outgoing
    }

    /// Undoes [`Self::symbol`].
    #[inline(always)]
    pub(super) fn milestone(&self, component: &Component, class: usize, symbol: u64) -> Milestone {
        let vertices = &component.classes[class];
        if !matches!(self.blocks, BlockScheme::Bundled { .. }) {
            return Milestone { vertex: vertices[symbol as usize], ..Milestone::default() };
        }
        let starts = &self.classes[class].starts;
        let position = starts[1..].partition_point(|&start| start <= symbol);
        let vertex = vertices[position];
        let (incoming, outgoing) =
            self.groups[usize::from(vertex)].outgoing.div_rem(symbol - starts[position]);
        Milestone { vertex, incoming, outgoing }
    }

    /// The symbol of a block, given with both its ends. Also sets its groups in the milestones at those ends.
    pub(super) fn encode_block(&self, walk: &[u8], [from, to]: [&mut Milestone; 2]) -> u64 {
        match &self.blocks {
            BlockScheme::Empty => 0,
            BlockScheme::Plain(ranker) => ranker.rank(walk).rank,
            BlockScheme::Bundled { half, middle } => {
                let mut left = half.rank(&walk[..=half.steps()]);
                let mut right = half.rank(&walk[half.steps()..]);
                (left.rank, from.outgoing) =
                    self.groups[usize::from(from.vertex)].outgoing.div_rem(left.rank);
                (right.rank, to.incoming) = self.groups[usize::from(to.vertex)].incoming.div_rem(right.rank);
                middle.join([left, right]).rank
            }
        }
    }

    /// The two halves of a bundled block.
    #[inline(always)]
    pub(super) fn halves(
        &self,
        middle: &TwoWay,
        from: Milestone,
        to: Milestone,
        symbol: u64,
    ) -> [WalkRank; 2] {
        let [mut left, mut right] = middle.split(whole(from, to, symbol));
        left.rank = left
            .rank
            .wrapping_mul(self.groups[usize::from(from.vertex)].outgoing.get())
            .wrapping_add(from.outgoing);
        right.rank = right
            .rank
            .wrapping_mul(self.groups[usize::from(to.vertex)].incoming.get())
            .wrapping_add(to.incoming);
        [left, right]
    }
}

/// A block as one piece.
#[inline(always)]
pub(super) fn whole(from: Milestone, to: Milestone, rank: u64) -> WalkRank {
    WalkRank { from: from.vertex as u8, to: to.vertex as u8, rank }
}

impl MilestoneClass {
    pub(super) fn milestone_alphabet(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }
}
