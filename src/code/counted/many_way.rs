//! The B-way split: a walk is the tuple of vertices between its B parts, and the ranks of those parts.
//!
//! Tuples are ordered by how many walks pass through them, so their ranks form intervals that never shrink,
//! and a [`Predecessor`] search finds a rank's tuple in constant time.

use super::ranker::WalkRank;
use crate::graph::Matrix;
use crate::succinct::{Divisor, Predecessor};

pub(super) const MAX_ARITY: usize = 8;

/// The vertices at which the parts end. Those after the last part are 0.
type SplitVertices = [u8; MAX_ARITY];

pub(super) struct ManyWay {
    size: usize,
    /// For each part, its numbers of walks, with 1 for 0.
    counts: Vec<Vec<Divisor>>,
    /// For each pair of ends that has any walk.
    pairs: Vec<Option<WalksBetween>>,
}

struct WalksBetween {
    /// The walks through each tuple and the tuple, in ascending order.
    tuples: Vec<(u64, SplitVertices)>,
    search: Predecessor,
    /// For each tuple and part, the product of the later parts' numbers of walks.
    places: Vec<Divisor>,
}

impl ManyWay {
    /// The most memory that one of this arity takes for a graph of `size` vertices.
    pub(super) fn bytes(size: usize, arity: usize) -> usize {
        size.saturating_pow(arity as u32 + 1).saturating_mul(40 + 24 * arity)
    }

    /// The split into parts with these numbers of walks, all of whose products fit 64 bits.
    pub(super) fn new(parts: &[&Matrix]) -> Self {
        let size = parts[0].size();
        let mut pairs = Vec::with_capacity(size * size);
        for from in 0..size {
            let mut tuples = vec![(1u64, [0; MAX_ARITY], from)];
            for (part, counts) in parts.iter().enumerate() {
                let extend = |&(walks, mut tuple, at): &(u64, SplitVertices, usize)| {
                    counts.row(at).iter().enumerate().filter(|(_, count)| **count > 0).map(
                        move |(next, count)| {
                            tuple[part] = next as u8;
                            (walks * count, tuple, next)
                        },
                    )
                };
                tuples = tuples.iter().flat_map(extend).collect();
            }
            tuples.sort_unstable();
            let ending_at = |to: usize| {
                tuples.iter().filter(|tuple| tuple.2 == to).map(|&(walks, tuple, _)| (walks, tuple)).collect()
            };
            pairs.extend((0..size).map(|to| WalksBetween::new(parts, from, ending_at(to))));
        }
        let divisors = |counts: &&Matrix| {
            (0..size).flat_map(|from| counts.row(from)).map(|&count| Divisor::new(count.max(1))).collect()
        };
        Self { size, counts: parts.iter().map(divisors).collect(), pairs }
    }

    #[inline(always)]
    fn count(&self, part: usize, from: u8, to: u8) -> &Divisor {
        &self.counts[part][usize::from(from) * self.size + usize::from(to)]
    }

    pub(super) fn join(&self, parts: &[WalkRank]) -> WalkRank {
        let (from, to) = (parts[0].from, parts[parts.len() - 1].to);
        let mut tuple = [0; MAX_ARITY];
        let mut walks = 1;
        let mut rank = 0;
        for (index, part) in parts.iter().enumerate() {
            let count = self.count(index, part.from, part.to).get();
            tuple[index] = part.to;
            walks *= count;
            rank = rank * count + part.rank;
        }
        let pair = self.pairs[usize::from(from) * self.size + usize::from(to)]
            .as_ref()
            .expect("the walk is on the graph");
        WalkRank {
            from,
            to,
            rank: pair.search.start(pair.tuples.partition_point(|&other| other < (walks, tuple))) + rank,
        }
    }

    /// Undoes [`Self::join`], as a function that gives any one part in constant time.
    #[inline(always)]
    pub(super) fn split(&self, whole: WalkRank) -> impl Fn(usize) -> WalkRank {
        let pair = self.pairs[usize::from(whole.from) * self.size + usize::from(whole.to)].as_ref();
        let found = pair.map(|pair| (pair, pair.search.find(whole.rank)));
        move |part| {
            // Only a damaged page has a rank between ends that no walk joins.
            let Some((pair, (index, rank))) = found else { return whole };
            let tuple = &pair.tuples[index].1;
            let from = if part == 0 { whole.from } else { tuple[part - 1] };
            let to = tuple[part];
            let digits = pair.places[index * self.counts.len() + part].div_rem(rank).0;
            WalkRank { from, to, rank: self.count(part, from, to).div_rem(digits).1 }
        }
    }
}

impl WalksBetween {
    fn new(parts: &[&Matrix], from: usize, tuples: Vec<(u64, SplitVertices)>) -> Option<Self> {
        let mut places = Vec::with_capacity(tuples.len() * parts.len());
        for &(mut later, tuple) in &tuples {
            let mut at = from;
            for (counts, next) in parts.iter().zip(tuple.map(usize::from)) {
                later /= counts.get(at, next);
                at = next;
                places.push(Divisor::new(later));
            }
        }
        (!tuples.is_empty()).then(|| Self {
            search: Predecessor::new(tuples.iter().map(|tuple| tuple.0)),
            tuples,
            places,
        })
    }
}
