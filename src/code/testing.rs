//! Walks and checks that the tests of every code share.

use std::sync::Arc;

use fastrand::Rng;

use super::{Chunk, Encoder, Key, KeysMut, Pages, read_model};
use crate::graph::Graph;
use crate::succinct::Bits;

/// A walk with runs, favourite successors and rare jumps, like an event log.
pub(crate) fn skewed_walk(rng: &mut Rng, states: usize, rows: usize) -> Vec<Key> {
    let stay = rng.f32().sqrt() * f32::from(rng.u8(..2));
    let jump = rng.f32().powi(4);
    let mut state = rng.usize(..states);
    let mut step = || {
        if rng.f32() >= stay {
            let favourite = state * 7 + 1 + rng.u8(..).leading_zeros() as usize;
            state = if rng.f32() < jump { rng.usize(..states) } else { favourite % states };
        }
        state as Key
    };
    (0..rows).map(|_| step()).collect()
}

/// Opens pages as a reader would: through the model's stored bytes.
pub(crate) fn reopen(encoder: &dyn Encoder, pages: Pages) -> Arc<dyn Chunk> {
    let model = encoder.model();
    read_model(model.code(), model.bytes().clone(), model.states()).unwrap().open(pages).unwrap()
}

/// Checks that every way of reading the chunk gives `keys`.
pub(crate) fn assert_reads(chunk: &dyn Chunk, keys: &[Key], rng: &mut Rng) {
    let mut rows: Vec<u32> = match keys.len() as u32 {
        len @ ..=3000 => (0..len).collect(),
        len => (0..2000).map(|_| rng.u32(..len)).chain(0..300).chain(len - 300..len).collect(),
    };
    rng.shuffle(&mut rows);
    let expected: Vec<Key> = rows.iter().map(|&row| keys[row as usize]).collect();
    assert_eq!(rows.iter().map(|&row| chunk.get(row as usize)).collect::<Vec<_>>(), expected);
    let mut taken = vec![0; rows.len()];
    chunk.take(&rows, &mut taken);
    assert_eq!(taken, expected);

    let start = rng.usize(..keys.len());
    let short = start..keys.len().min(start + rng.usize(..20));
    for range in [0..keys.len(), start..rng.usize(start..=keys.len()), short] {
        let mut wide = vec![0; range.len()];
        chunk.decode(range.clone(), KeysMut::Wide(&mut wide));
        assert!(wide == keys[range.clone()], "rows {range:?} of {} differ", keys.len());
        if chunk.model().states() <= 256 {
            let mut narrow = vec![0; range.len()];
            chunk.decode(range, KeysMut::Narrow(&mut narrow));
            assert!(narrow.into_iter().map(Key::from).eq(wide));
        }
    }
}

/// Damages a model and its pages at random. Each must be refused, or read as keys of the model.
pub(crate) fn assert_survives_damage(encoder: &dyn Encoder, keys: &[Key], rng: &mut Rng) {
    let model = encoder.model();
    let pages = encoder.encode(keys);
    for round in 0..300 {
        let mut damage = |bytes: &[u8], part: usize| {
            let mut bytes = bytes.to_vec();
            for _ in 0..usize::from(round % 3 == part && !bytes.is_empty()) * rng.usize(1..4) {
                let at = rng.usize(..bytes.len()) >> rng.u32(..6);
                bytes[at] ^= 1 << rng.u32(..8);
            }
            bytes::Bytes::from(bytes)
        };
        let Ok(model) = read_model(model.code(), damage(model.bytes(), 0), model.states()) else { continue };
        let mut page = |bits: &Bits, part| Bits::new(damage(bits.bytes(), part), bits.len()).unwrap();
        let pages = Pages { milestones: page(&pages.milestones, 1), blocks: page(&pages.blocks, 2), ..pages };
        let states = model.states();
        let Ok(chunk) = model.open(pages) else { continue };
        let mut found = vec![0; keys.len()];
        chunk.decode(0..keys.len(), KeysMut::Wide(&mut found));
        let rows: Vec<u32> = (0..50).map(|_| rng.u32(..keys.len() as u32)).collect();
        let mut taken = vec![0; rows.len()];
        chunk.take(&rows, &mut taken);
        found.extend(taken.into_iter().chain(rows.iter().map(|&row| chunk.get(row as usize))));
        assert!(found.iter().all(|&key| usize::from(key) < states));
    }
}

/// A random walk of `rows` rows, or fewer if it reaches a dead end.
pub(crate) fn random_walk(graph: &Graph, rows: usize, rng: &mut Rng) -> Vec<Key> {
    let first = rng.usize(..graph.len()) as Key;
    std::iter::successors(Some(first), |&from| rng.choice(graph.successors(from)).copied())
        .take(rows)
        .collect()
}

/// Every walk of `rows` rows.
pub(crate) fn all_walks(graph: &Graph, rows: usize) -> Vec<Vec<Key>> {
    let longer = |walk: &Vec<Key>| {
        graph
            .successors(walk[walk.len() - 1])
            .iter()
            .map(|&to| [&walk[..], &[to]].concat())
            .collect::<Vec<_>>()
    };
    (1..rows).fold(graph.vertices().map(|vertex| vec![vertex]).collect(), |walks, _| {
        walks.iter().flat_map(longer).collect()
    })
}

/// Well-known graphs, and random ones.
pub(crate) mod graphs {
    use super::{Graph, Rng};

    fn where_joined(size: u16, joined: impl Fn(u16, u16) -> bool) -> Graph {
        Graph::new(
            size.into(),
            (0..size).flat_map(|a| (0..size).map(move |b| (a, b))).filter(|&(a, b)| joined(a, b)),
        )
    }

    /// Every edge but the loops.
    pub(crate) fn clique(size: u16) -> Graph {
        where_joined(size, |a, b| a != b)
    }

    /// The pairs of five things, joined where they are disjoint.
    pub(crate) fn petersen() -> Graph {
        let pairs: Vec<u8> = (0..32).filter(|set: &u8| set.count_ones() == 2).collect();
        where_joined(10, |a, b| pairs[usize::from(a)] & pairs[usize::from(b)] == 0)
    }

    /// Bits with no two 1s in a row.
    pub(crate) fn golden_mean() -> Graph {
        where_joined(2, |a, b| a + b < 2)
    }

    /// A king's moves on a square board.
    pub(crate) fn king(side: u16) -> Graph {
        where_joined(side * side, |a, b| {
            a != b && (a % side).abs_diff(b % side) < 2 && (a / side).abs_diff(b / side) < 2
        })
    }

    /// One directed cycle.
    pub(crate) fn ring(size: u16) -> Graph {
        Graph::new(size.into(), (0..size).map(|vertex| (vertex, (vertex + 1) % size)))
    }

    /// A random directed graph with `degree` edges into and out of each vertex.
    pub(crate) fn regular(size: u16, degree: usize, rng: &mut Rng) -> Graph {
        let mut edges: Vec<(u16, u16)> = Vec::new();
        while edges.len() < degree * usize::from(size) {
            let mut targets: Vec<u16> = (0..size).collect();
            rng.shuffle(&mut targets);
            if (0..).zip(targets.clone()).all(|edge| !edges.contains(&edge)) {
                edges.extend((0..).zip(targets));
            }
        }
        Graph::new(size.into(), edges)
    }

    /// A ring, with up to four more random edges out of each vertex.
    pub(crate) fn irregular(size: u16, rng: &mut Rng) -> Graph {
        let mut edges: Vec<_> = (0..size).map(|vertex| (vertex, (vertex + 1) % size)).collect();
        (0..size).for_each(|from| (0..rng.u8(1..=4)).for_each(|_| edges.push((from, rng.u16(..size)))));
        Graph::new(size.into(), edges)
    }
}
