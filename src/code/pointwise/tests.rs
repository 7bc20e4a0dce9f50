//! The point-wise code against its proven bound, and against every short walk.

use fastrand::Rng;

use super::PointwiseEncoder;
use super::chunk::PointwiseChunk;
use crate::code::testing::{all_walks, assert_reads, assert_survives_damage, graphs, random_walk, reopen};
use crate::code::{Chunk, Encoder, Key};
use crate::graph::Graph;
use crate::succinct::read_wide;

/// A graph in which vertex `v` leads to the next vertex, and to others up to degree `degrees[v]`.
fn with_degrees(degrees: &[u16], rng: &mut Rng) -> Graph {
    let size = degrees.len() as u16;
    let mut successors = |from: u16| {
        let mut others: Vec<u16> = (2..=size).map(|ahead| (from + ahead) % size).collect();
        rng.shuffle(&mut others);
        others
            .into_iter()
            .take(usize::from(degrees[usize::from(from)]) - 1)
            .chain([(from + 1) % size])
            .map(move |to| (from, to))
            .collect::<Vec<_>>()
    };
    Graph::new(size.into(), (0..size).flat_map(&mut successors).collect::<Vec<_>>())
}

/// A random walk, and the walks that always step to the successor of the least and of the greatest degree.
fn typical_and_extreme(graph: &Graph, rows: usize, rng: &mut Rng) -> [Vec<Key>; 3] {
    let greedy = |sign: isize| {
        let best = |&from: &Key| {
            graph
                .successors(from)
                .iter()
                .copied()
                .max_by_key(|&to| sign * graph.successors(to).len() as isize)
        };
        std::iter::successors(Some(0), best).take(rows).collect()
    };
    [random_walk(graph, rows, rng), greedy(-1), greedy(1)]
}

/// Checks that each full tree takes at most `bound(degrees of its steps)` bits, and that the walk reads back.
fn assert_trees_within(
    graph: &Graph,
    encoder: &PointwiseEncoder,
    bound: impl Fn(&[f64]) -> f64,
    rng: &mut Rng,
) {
    for walk in typical_and_extreme(graph, 4 * 256 + 100, rng) {
        let chunk = PointwiseChunk::open(encoder.0.clone(), encoder.encode(&walk)).unwrap();
        let degrees: Vec<f64> = walk.iter().map(|&vertex| graph.successors(vertex).len() as f64).collect();
        for (tree, degrees) in degrees.chunks_exact(256).enumerate() {
            let bits = chunk.bits_of(tree).len() as f64;
            assert!(bits <= bound(degrees), "{bits} bits, over {}", bound(degrees));
        }
        assert!((0..walk.len()).step_by(7).all(|row| chunk.get(row) == walk[row]));
    }
}

/// The theorem allows `lg|G| + Σ lg deg + 3`. The root label holds the first vertex, so a tree needs no `lg|G|`.
#[test]
fn theorem_2_trees_take_at_most_two_bits_over_where_degrees_are_powers_of_two() {
    let mut rng = Rng::with_seed(29);
    for degrees in [
        &[2, 1][..],
        &[4, 1, 2, 1, 4],
        &[8, 1, 2, 4, 2, 1, 1, 8],
        &[2, 4, 2, 2, 4, 4, 2, 4, 2, 2, 2, 4, 4, 2, 4, 2],
    ] {
        let graph = with_degrees(degrees, &mut rng);
        let encoder = PointwiseEncoder::new(graph.clone()).unwrap();
        assert_trees_within(
            &graph,
            &encoder,
            |degrees| degrees.iter().map(|degree| degree.log2()).sum::<f64>() + 2.0,
            &mut rng,
        );
    }
}

#[test]
fn other_degrees_round_each_step_up_to_a_multiple_of_half_a_bit() {
    let mut rng = Rng::with_seed(30);
    for degrees in [&[3, 1, 2][..], &[3, 5, 2, 6, 3, 7, 4]] {
        let graph = with_degrees(degrees, &mut rng);
        let encoder = PointwiseEncoder::new(graph.clone()).unwrap();
        let scale = 2.0;
        assert_trees_within(
            &graph,
            &encoder,
            |degrees| degrees.iter().map(|d| (scale * d.log2()).ceil() / scale).sum::<f64>() + 2.0,
            &mut rng,
        );
    }
}

#[test]
fn every_short_walk_reads_back_at_every_position() {
    let dead_end = Graph::new(4, [(0, 0), (0, 1), (0, 2), (1, 0), (2, 1), (2, 3)]);
    for graph in [graphs::golden_mean(), graphs::clique(3), graphs::ring(2), dead_end] {
        let encoder = PointwiseEncoder::new(graph.clone()).unwrap();
        for walk in (1..=9).flat_map(|rows| all_walks(&graph, rows)) {
            let chunk = encoder.model().open(encoder.encode(&walk)).unwrap();
            assert_eq!((0..walk.len()).map(|row| chunk.get(row)).collect::<Vec<_>>(), walk);
        }
    }
}

#[test]
fn random_graphs_read_back() {
    let mut rng = Rng::with_seed(31);
    for _ in 0..20 {
        let size = rng.u16(1..7);
        let edges: Vec<_> = (0..rng.u16(..4 * size)).map(|_| (rng.u16(..size), rng.u16(..size))).collect();
        let graph = Graph::new(size.into(), edges);
        let encoder = PointwiseEncoder::new(graph.clone()).unwrap();
        let walk = random_walk(&graph, rng.usize(1..700), &mut rng);
        assert_reads(&*reopen(&encoder, encoder.encode(&walk)), &walk, &mut rng);
    }
}

#[test]
fn a_lookup_reads_a_few_words_on_each_level() {
    let mut rng = Rng::with_seed(32);
    // Trees of 256 steps take about 1,100 bits here, which is 17 words.
    let graph = with_degrees(&[16; 17].map(|degree| if rng.bool() { degree } else { degree + 1 }), &mut rng);
    let encoder = PointwiseEncoder::new(graph.clone()).unwrap();
    let walk = random_walk(&graph, 513, &mut rng);
    let chunk = PointwiseChunk::open(encoder.0.clone(), encoder.encode(&walk)).unwrap();
    for (row, &key) in walk.iter().enumerate() {
        let mut words = std::collections::HashSet::new();
        let mut bits = 0;
        let found = chunk.get_with(row, |at, width| {
            words.extend(at / 64..(at + width as usize).div_ceil(64));
            bits += width;
            read_wide(chunk.pages().blocks.bytes(), at, width)
        });
        assert!(
            found == key && words.len() <= 9 && 3 * bits as usize <= chunk.bits_of(0).len(),
            "row {row}: {} words, {bits} bits",
            words.len()
        );
    }
}

#[test]
fn the_budget_allows_sixteen_states_of_any_degrees_and_names_its_limits() {
    let mut rng = Rng::with_seed(33);
    let refusal =
        |graph| PointwiseEncoder::new(graph).err().map(|error| error.to_string()).unwrap_or_default();
    assert_eq!(refusal(with_degrees(&Vec::from_iter(1..=16), &mut rng)), "");
    assert!(refusal(with_degrees(&Vec::from_iter(1..=32), &mut rng)).contains("2^30 multiplications"));
    assert!(refusal(graphs::ring(33)).contains("at most 32 states"));
}

#[test]
fn damaged_models_and_pages_never_panic() {
    let mut rng = Rng::with_seed(34);
    for graph in [graphs::golden_mean(), graphs::clique(3)] {
        assert_survives_damage(
            &PointwiseEncoder::new(graph.clone()).unwrap(),
            &random_walk(&graph, 300, &mut rng),
            &mut rng,
        );
    }
}
