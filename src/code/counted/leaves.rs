//! A table of all short walks, in which a rank is an index.

use super::ranker::WalkRank;
use crate::graph::{Graph, Matrix};

/// The most steps in a tabulated walk, which then fits one word.
pub(super) const MAX_LEAF_STEPS: usize = 8;

/// The vertices after a walk's first, and then zeros.
pub(super) type Leaf = [u8; MAX_LEAF_STEPS];

pub(super) struct Leaves {
    size: usize,
    /// Where the walks between each pair of ends start, and then their total number.
    starts: Vec<u32>,
    /// The walks of each pair of ends, in lexicographic order.
    walks: Vec<Leaf>,
}

impl Leaves {
    /// The memory that the table takes for walks with these counts.
    pub(super) fn bytes(counts: &Matrix) -> usize {
        usize::try_from(counts.total()).unwrap_or(usize::MAX).saturating_mul(size_of::<Leaf>())
    }

    /// Tabulates the walks of `steps` steps, which `counts` counts.
    pub(super) fn new(graph: &Graph, steps: usize, counts: &Matrix) -> Self {
        let size = graph.len();
        let mut starts = vec![0];
        for &count in (0..size).flat_map(|from| counts.row(from)) {
            starts.push(starts[starts.len() - 1] + count as u32);
        }
        let mut walks = vec![[0; MAX_LEAF_STEPS]; counts.total() as usize];
        let mut next = starts.clone();
        for from in graph.vertices() {
            // A search in depth order meets walks in lexicographic order.
            let mut pending = vec![(from, 0, [0; MAX_LEAF_STEPS])];
            while let Some((at, taken, mut leaf)) = pending.pop() {
                if taken == steps {
                    let slot = &mut next[usize::from(from) * size + usize::from(at)];
                    walks[*slot as usize] = leaf;
                    *slot += 1;
                    continue;
                }
                for &to in graph.successors(at).iter().rev() {
                    leaf[taken] = to as u8;
                    pending.push((to, taken + 1, leaf));
                }
            }
        }
        Self { size, starts, walks }
    }

    pub(super) fn rank(&self, walk: &[u8]) -> WalkRank {
        let from = walk[0];
        let to = walk[walk.len() - 1];
        let mut leaf = [0; MAX_LEAF_STEPS];
        leaf[..walk.len() - 1].copy_from_slice(&walk[1..]);
        let pair = usize::from(from) * self.size + usize::from(to);
        let own = &self.walks[self.starts[pair] as usize..self.starts[pair + 1] as usize];
        WalkRank {
            from,
            to,
            rank: own.partition_point(|other| u64::from_be_bytes(*other) < u64::from_be_bytes(leaf)) as u64,
        }
    }

    #[inline(always)]
    pub(super) fn unrank(&self, piece: WalkRank) -> &Leaf {
        let start = self.starts[usize::from(piece.from) * self.size + usize::from(piece.to)];
        &self.walks[u64::from(start).saturating_add(piece.rank).min(self.walks.len() as u64 - 1) as usize]
    }
}
