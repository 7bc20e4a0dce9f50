//! The counted code against its proven bounds, and against every short walk.

use fastrand::Rng;
use num_bigint::BigUint;

use super::design::{ComponentTables, DesignLimits};
use super::ranker::{Ranker, RankerShape};
use super::{CountedEncoder, DEFAULT_SPLIT_BYTES};
use crate::code::testing::{all_walks, assert_reads, assert_survives_damage, graphs, random_walk, reopen};
use crate::code::{Encoder, Key, KeysMut};
use crate::graph::Graph;

fn encoder(graph: &Graph) -> CountedEncoder {
    CountedEncoder::new(graph.clone(), DEFAULT_SPLIT_BYTES).unwrap()
}

/// The bits of the two pages of a walk, which must read back.
fn bits(encoder: &CountedEncoder, walk: &[Key], rng: &mut Rng) -> u64 {
    let pages = encoder.encode(walk);
    let bits = pages.milestones.len() + pages.blocks.len();
    assert_reads(&*reopen(encoder, pages), walk, rng);
    bits
}

/// A lower bound on the number of walks, `1ᵀAⁿ1`, by squaring matrices of big integers. Up to 2^256 it is
/// exact. Beyond that, entries are cut to 256 bits, which only rounds down.
fn walks(graph: &Graph, steps: usize) -> BigUint {
    type Scaled = (Vec<Vec<BigUint>>, u64);
    fn product((a, a_scale): &Scaled, (b, b_scale): &Scaled) -> Scaled {
        let cell = |row: &Vec<BigUint>, column: usize| {
            row.iter().zip(b).map(|(a, b)| a * &b[column]).sum::<BigUint>()
        };
        let cells: Vec<Vec<BigUint>> =
            a.iter().map(|row| (0..b.len()).map(|column| cell(row, column)).collect()).collect();
        let cut = cells.iter().flatten().map(BigUint::bits).max().unwrap().saturating_sub(256);
        (
            cells.iter().map(|row| row.iter().map(|cell| cell >> cut).collect()).collect(),
            a_scale + b_scale + cut,
        )
    }
    let row = |from| graph.vertices().map(|to| BigUint::from(u8::from(graph.has_edge(from, to)))).collect();
    let mut power = (graph.vertices().map(row).collect(), 0);
    let mut sums = (vec![vec![BigUint::from(1u8); graph.len()]], 0);
    for bit in 0..usize::BITS - steps.leading_zeros() {
        if steps >> bit & 1 == 1 {
            sums = product(&sums, &power);
        }
        power = product(&power, &power);
    }
    sums.0[0].iter().sum::<BigUint>() << sums.1
}

/// Checks that walks of many lengths take at most `spare` bits more than the logarithm of their number.
fn assert_within(graph: &Graph, spare: u64, longest: usize, rng: &mut Rng) {
    let paper = CountedEncoder::within(
        graph.clone(),
        DesignLimits { split_bytes: DEFAULT_SPLIT_BYTES, paper_only: true },
    )
    .unwrap();
    let default = Some(encoder(graph)).filter(|default| default.model().bytes() != paper.model().bytes());
    default
        .into_iter()
        .chain([paper])
        .for_each(|encoder| assert_encoder_within(&encoder, graph, spare, longest, rng));
}

fn assert_encoder_within(encoder: &CountedEncoder, graph: &Graph, spare: u64, longest: usize, rng: &mut Rng) {
    // Blocks are a few dozen steps, so these include multiples of the block length and lengths beside them.
    for steps in (0..=320).step_by(8).chain([1, 2, 3, 41, 2520, 2521, rng.usize(..20_000), longest]) {
        let taken = bits(encoder, &random_walk(graph, steps + 1, rng), rng);
        assert!(
            BigUint::from(1u8) << taken <= walks(graph, steps) << spare,
            "{taken} bits for {steps} steps on {graph:?}"
        );
    }
}

#[test]
fn theorem_1_regular_graphs_take_at_most_three_bits_over() {
    let mut rng = Rng::with_seed(21);
    // A d-regular graph has exactly |G|·dⁿ walks.
    assert_eq!(walks(&graphs::petersen(), 100), BigUint::from(3u8).pow(100) * 10u8);
    for graph in [
        graphs::clique(4),
        graphs::petersen(),
        graphs::regular(12, 3, &mut rng),
        graphs::regular(9, 4, &mut rng),
    ] {
        assert_within(&graph, 3, 1 << 20, &mut rng);
    }
}

#[test]
fn theorem_3_strongly_connected_graphs_take_at_most_five_bits_over() {
    let mut rng = Rng::with_seed(22);
    for graph in [
        graphs::golden_mean(),
        graphs::king(4),
        graphs::irregular(12, &mut rng),
        graphs::irregular(7, &mut rng),
    ] {
        assert_within(&graph, 5, 1 << 20, &mut rng);
    }
}

#[test]
fn periodic_graphs_add_the_bits_of_their_period() {
    let mut rng = Rng::with_seed(23);
    let bipartite = Graph::new(
        7,
        (0..3).flat_map(|a| (3..7).flat_map(move |b| [(a, b), (b, a)])).filter(|&edge| edge != (0, 3)),
    );
    let three_layers =
        Graph::new(6, [(0, 1), (0, 2), (1, 3), (1, 4), (2, 4), (2, 5), (3, 0), (4, 0), (5, 0)]);
    for (graph, period) in [(bipartite, 2u64), (three_layers, 3), (graphs::ring(1), 1), (graphs::ring(9), 9)]
    {
        assert_within(&graph, 5 + u64::from(period.next_power_of_two().ilog2()), 1 << 18, &mut rng);
    }
    assert_eq!(
        bits(&encoder(&graphs::ring(4096)), &random_walk(&graphs::ring(4096), 10_000, &mut rng), &mut rng),
        12
    );
}

#[test]
fn each_component_adds_about_the_bits_of_a_row_number() {
    let mut rng = Rng::with_seed(24);
    // A start, the golden mean, a cycle, a clique and a dead end, one after another.
    let edges = [(0, 1), (1, 1), (1, 2), (2, 1), (1, 3), (3, 4), (4, 3), (3, 5), (5, 8)];
    let graph = Graph::new(9, edges.into_iter().chain((5..8).flat_map(|a| (5..8).map(move |b| (a, b)))));
    for rows in [1, 10, 1000, 100_000] {
        let golden = random_walk(&graphs::golden_mean(), rows, &mut rng).into_iter().map(|vertex| vertex + 1);
        let free: Vec<Key> = (0..rows).map(|_| rng.u16(5..8)).collect();
        let walk: Vec<Key> = [0, 1]
            .into_iter()
            .chain(golden)
            .chain([1, 3])
            .chain([4, 3].repeat(rows))
            .chain([5])
            .chain(free)
            .chain([5, 8])
            .collect();
        let choices = walks(&graphs::golden_mean(), rows + 1) * BigUint::from(3u8).pow(rows as u32 + 2);
        let spare = 5 * (walk.len().ilog2() + 7);
        assert!(BigUint::from(1u8) << bits(&encoder(&graph), &walk, &mut rng) <= choices << spare);
    }
}

/// `docs/codes.md` gives these figures.
#[test]
fn slowly_mixing_graphs_read_back_with_a_known_excess() {
    let mut rng = Rng::with_seed(25);
    let two_way_ring = Graph::new(15, (0..15).flat_map(|v| [(v, (v + 1) % 15), (v, (v + 14) % 15)]));
    for (graph, most) in [(two_way_ring, 3400), (graphs::king(6), 16)] {
        let excess = bits(&encoder(&graph), &random_walk(&graph, (1 << 20) + 1, &mut rng), &mut rng)
            - walks(&graph, 1 << 20).bits();
        assert!(excess <= most, "{excess} bits over");
    }
}

#[test]
fn every_short_walk_reads_back_at_every_position() {
    let chain = Graph::new(5, [(0, 1), (0, 2), (1, 1), (1, 2), (2, 3), (3, 2), (3, 3), (3, 4)]);
    for graph in [
        graphs::golden_mean(),
        graphs::clique(3),
        graphs::ring(3),
        chain,
        Graph::new(4, [(0, 1), (0, 2), (1, 3), (2, 3)]),
    ] {
        let encoder = encoder(&graph);
        for walk in (1..=9).flat_map(|rows| all_walks(&graph, rows)) {
            let chunk = encoder.model().open(encoder.encode(&walk)).unwrap();
            assert_eq!((0..walk.len()).map(|row| chunk.get(row)).collect::<Vec<_>>(), walk);
        }
    }
}

/// The word-RAM lemma: for every tree, ranks number the walks between two ends, and give each vertex back.
#[test]
fn ranks_are_a_bijection_for_every_arity() {
    let graph = Graph::new(3, [(0, 0), (0, 1), (1, 0), (1, 2), (2, 0), (2, 1)]);
    for (arity, leaf_steps) in (2..=8).flat_map(|arity| [(arity, 1), (arity, 2), (arity, 4)]) {
        let (ranker, counts) =
            Ranker::new(&graph, RankerShape { steps: 9, leaf_steps, arity }, &mut usize::MAX.clone())
                .unwrap();
        let mut seen = std::collections::HashSet::new();
        for walk in all_walks(&graph, 10) {
            let walk: Vec<u8> = walk.into_iter().map(|vertex| vertex as u8).collect();
            let piece = ranker.rank(&walk);
            let mut unranked = [0; 17];
            assert!(
                piece.rank < counts.get(walk[0].into(), walk[9].into())
                    && seen.insert((piece.from, piece.to, piece.rank))
            );
            ranker.unrank(&[piece], &mut unranked, 17);
            assert_eq!(unranked[..9], walk[1..]);
            assert!((0..9).all(|step| ranker.vertex_after(piece, step) == walk[step + 1]));
        }
    }
}

#[test]
fn random_graphs_read_back_under_any_budget() {
    let mut rng = Rng::with_seed(26);
    for _ in 0..60 {
        let size = rng.u16(1..14);
        let edges: Vec<_> = (0..rng.u16(..3 * size)).map(|_| (rng.u16(..size), rng.u16(..size))).collect();
        let graph = Graph::new(size.into(), edges);
        let encoder = CountedEncoder::new(graph.clone(), 1 << rng.u32(..20)).unwrap();
        bits(&encoder, &random_walk(&graph, rng.usize(1..2000), &mut rng), &mut rng);
    }
}

#[test]
fn steered_walks_of_every_length_around_a_block_read_back() {
    let mut rng = Rng::with_seed(35);
    // Each vertex has two edges out, but they differ in the edges that come in.
    let graph = Graph::new(
        5,
        (0..5).flat_map(|from| [(from, (from + 1) % 5), (from, if from == 4 { 2 } else { 0 })]),
    );
    let encoder = encoder(&graph);
    assert!(matches!(encoder.tables(), [Some(tables)] if matches!(**tables, ComponentTables::Steered(_))));
    for walk in (1..700).map(|rows| random_walk(&graph, rows, &mut rng)) {
        let chunk = encoder.model().open(encoder.encode(&walk)).unwrap();
        let mut keys = vec![0; walk.len()];
        chunk.decode(0..walk.len(), KeysMut::Wide(&mut keys));
        assert!(
            keys == walk
                && (walk.len().saturating_sub(80)..walk.len()).all(|row| chunk.get(row) == walk[row])
        );
    }
}

#[test]
fn a_graph_past_the_budget_is_refused_unless_it_needs_no_tables() {
    let mut rng = Rng::with_seed(27);
    let error = CountedEncoder::new(graphs::irregular(300, &mut rng), DEFAULT_SPLIT_BYTES).err().unwrap();
    assert!(error.to_string().contains("64 MiB, as 300 states"));
    let complete = Graph::new(300, (0..300).flat_map(|a| (0..300).map(move |b| (a, b))));
    assert_eq!(bits(&encoder(&complete), &random_walk(&complete, 1000, &mut rng), &mut rng), 8230);
}

#[test]
fn damaged_models_and_pages_never_panic() {
    let mut rng = Rng::with_seed(28);
    let chain = Graph::new(4, [(0, 0), (0, 1), (1, 2), (2, 1), (2, 2), (2, 3)]);
    for graph in [graphs::golden_mean(), graphs::clique(3), graphs::ring(5), graphs::petersen(), chain] {
        assert_survives_damage(
            &CountedEncoder::new(graph.clone(), 1 << 12).unwrap(),
            &random_walk(&graph, 700, &mut rng),
            &mut rng,
        );
    }
}
