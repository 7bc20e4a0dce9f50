//! Vertices that remember more than the last state.
//!
//! A phrase carries its own history, but the vertex at its end forgets it. Where the row before a state
//! says much about the row after it, that pair gets a vertex of its own. The walk is then relabelled, and
//! is learned and coded like any other. Readers need only know which state each vertex emits.

use crate::code::Key;
use crate::code::pairs::{PairCounter, occurrences};

/// Splits use a table over all pairs of vertices, so they stop at this many vertices.
const MAX_VERTICES: usize = 1024;
/// The bits that each edge out of a new vertex must save. Phrases are learned anew from it, so this is several
/// edges' worth.
const EDGE_PRICE: f64 = 40.0;
/// The share of the order-1 entropy that a split must promise, since trying it means training again.
const LEAST_SAVING: f64 = 0.01;

/// One more row of memory for some vertices.
#[derive(Clone)]
pub(super) struct ContextSplit {
    vertices: usize,
    /// The vertex for each pair of old vertices: a new one, or else the second of the pair.
    table: Vec<Key>,
    /// The old vertex that each new one was split from.
    pub(super) origins: Vec<Key>,
}

impl ContextSplit {
    /// Splits the pairs of a sample that save more than their edges cost, if together they save enough.
    pub(super) fn learn(sample: &[Key], vertices: usize) -> Option<Self> {
        if vertices >= MAX_VERTICES {
            return None;
        }
        let visits = occurrences(sample, vertices);
        let mut counter = PairCounter::default();
        let mut ids = vec![0u32; vertices * vertices];
        let mut pairs = Vec::new();
        let mut entropy = 0.0;
        counter.count(sample, &visits, 1, |first, second, count| {
            let bits = (f64::from(visits[first as usize]) / f64::from(count)).log2();
            ids[first as usize * vertices + second as usize] = pairs.len() as u32;
            pairs.push(ContextPair { first, second, count, bits, saving: 0.0 });
            entropy += f64::from(count) * bits;
        });
        let steps: Vec<u32> = sample
            .windows(2)
            .map(|pair| ids[usize::from(pair[0]) * vertices + usize::from(pair[1])])
            .collect();
        counter.count(&steps, &occurrences(&steps, pairs.len()), 1, |pair, next, count| {
            let plain = pairs[next as usize].bits;
            let pair = &mut pairs[pair as usize];
            pair.saving +=
                f64::from(count) * (plain - (f64::from(pair.count) / f64::from(count)).log2()) - EDGE_PRICE;
        });
        pairs.retain(|pair| pair.saving > EDGE_PRICE);
        pairs.sort_by(|a, b| b.saving.total_cmp(&a.saving));
        pairs.truncate(MAX_VERTICES - vertices);
        if pairs.iter().map(|pair| pair.saving).sum::<f64>() <= LEAST_SAVING * entropy {
            return None;
        }
        pairs.sort_by_key(|pair| pair.second);
        let mut table: Vec<Key> = (0..vertices * vertices).map(|pair| (pair % vertices) as Key).collect();
        for (pair, vertex) in pairs.iter().zip(vertices..) {
            table[pair.first as usize * vertices + pair.second as usize] = vertex as Key;
        }
        Some(Self { vertices, table, origins: pairs.iter().map(|pair| pair.second as Key).collect() })
    }

    /// Relabels a walk over the old vertices.
    pub(super) fn apply(&self, walk: &[Key]) -> Vec<Key> {
        let later = walk
            .windows(2)
            .map(|pair| self.table[usize::from(pair[0]) * self.vertices + usize::from(pair[1])]);
        walk.iter().copied().take(1).chain(later).collect()
    }
}

struct ContextPair {
    first: u32,
    second: u32,
    count: u32,
    /// What coding `second` after `first` takes.
    bits: f64,
    saving: f64,
}
