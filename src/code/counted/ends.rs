//! The steps before a walk's first milestone and after its last, which are fewer than a block together.
//!
//! Each is ranked among the walks that leave its milestone and end anywhere, backwards for the head. That
//! rank takes the place of the milestone's group on that side, so the counts are exact for any length.

use crate::graph::{Graph, Vertex, free_walks};

/// Ranks short walks with a free end, in lexicographic order.
pub(super) struct FreeWalks {
    graph: Graph,
    /// By length and first vertex.
    counts: Vec<Vec<u128>>,
}

impl FreeWalks {
    /// For walks of up to `steps` steps, unless their counts pass 128 bits.
    pub(super) fn new(graph: Graph, steps: usize) -> Option<Self> {
        Some(Self { counts: free_walks(&graph, steps)?, graph })
    }

    pub(super) fn count(&self, from: Vertex, steps: usize) -> u128 {
        self.counts[steps][usize::from(from)]
    }

    /// The rank of the walk that goes from `from` through `rest`.
    pub(super) fn rank(&self, mut from: Vertex, rest: impl ExactSizeIterator<Item = Vertex>) -> u128 {
        let steps = (0..rest.len()).rev();
        let earlier = |(left, to): (usize, Vertex)| {
            let others = self
                .graph
                .successors(std::mem::replace(&mut from, to))
                .iter()
                .take_while(|&&other| other < to);
            others.map(|&other| self.count(other, left)).sum::<u128>()
        };
        steps.zip(rest).map(earlier).sum()
    }

    /// The vertices after `from` of the walk with a rank below [`Self::count`].
    pub(super) fn unrank(&self, mut from: Vertex, steps: usize, mut rank: u128) -> Vec<Vertex> {
        let step = |left: usize| {
            (from, rank) = locate(self.graph.successors(from), rank, |to| self.count(to, left));
            from
        };
        (0..steps).rev().map(step).collect()
    }
}

/// The vertex whose share of consecutive numbers holds `number`, and how far into its share that is. The
/// number must be below the sum of the shares.
pub(super) fn locate(
    vertices: &[Vertex],
    mut number: u128,
    share: impl Fn(Vertex) -> u128,
) -> (Vertex, u128) {
    let holds =
        |vertex: &&Vertex| number.checked_sub(share(**vertex)).inspect(|&rest| number = rest).is_none();
    (*vertices.iter().find(holds).expect("the number is below the sum"), number)
}
