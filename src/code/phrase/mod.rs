//! The phrase code, for columns whose transitions are skewed.
//!
//! Each state is a vertex, and each edge out of it emits a *phrase* of one or more rows and ends at the
//! phrase's last state. Every state also has an *escape*, an edge that emits nothing and leads to the
//! *hub*, a vertex with an edge to every state. Each vertex has its own Huffman code over its edges. A
//! block is the codes of the edges that follow its milestone.

mod chunk;
mod cold;
mod contexts;
mod edges;
mod encoder;
mod huffman;
mod kernels;
mod learn;
mod model;
mod parse;
mod scan_tables;
mod settings;
mod stored;
mod tables;
mod train;

pub(super) use encoder::PhraseEncoder;
pub(super) use model::PhraseModel;

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fastrand::Rng;

    use super::chunk::PhraseChunk;
    use super::*;
    use crate::code::testing::{assert_reads, assert_survives_damage, reopen, skewed_walk};
    use crate::code::{Cpu, Encoder, Key, MAX_STATES, Profile};

    fn round_trip(encoder: &PhraseEncoder, keys: &[Key], rng: &mut Rng) -> f64 {
        let pages = encoder.encode(keys);
        let bits = 8 * (pages.byte_len() + encoder.model().bytes().len());
        // A model starts without tables, and the same lookups must agree once it has them.
        let cold = reopen(encoder, pages.clone());
        assert!([keys.len() - 1, rng.usize(..keys.len()), 0].iter().all(|&row| cold.get(row) == keys[row]));
        let model = Arc::new(PhraseModel::read(encoder.model().bytes().clone(), MAX_STATES).unwrap());
        for cpu in Cpu::available() {
            assert_reads(&PhraseChunk::open(model.clone(), pages.clone(), cpu).unwrap(), keys, rng);
        }
        bits as f64 / keys.len() as f64
    }

    #[test]
    fn random_walks_read_back() {
        let mut rng = Rng::with_seed(10);
        for profile in [Profile::Fast, Profile::Balanced, Profile::Small].repeat(30) {
            let states = 1 + (rng.usize(..3000) >> rng.u32(..12));
            let rows = 1 + (rng.usize(..40_000) >> rng.u32(..16));
            let keys = skewed_walk(&mut rng, states, rows);
            round_trip(&PhraseEncoder::train(&keys, profile), &keys, &mut rng);
        }
    }

    #[test]
    fn the_most_states_read_back() {
        let mut rng = Rng::with_seed(11);
        let keys: Vec<Key> = (0..=Key::MAX).chain((0..20_000).map(|_| rng.u16(..))).collect();
        round_trip(&PhraseEncoder::train(&keys, Profile::Balanced), &keys, &mut rng);
    }

    #[test]
    fn steps_that_training_never_saw_go_through_the_escape() {
        let mut rng = Rng::with_seed(12);
        let cycle: Vec<Key> = (0..5000).map(|row| row % 9).collect();
        let noise: Vec<Key> = (0..5000).map(|_| rng.u16(..9)).collect();
        let encoder = PhraseEncoder::train(&cycle, Profile::Balanced);
        round_trip(&encoder, &noise, &mut rng);
        assert!(encoder.suits(&cycle) && !encoder.suits(&noise) && !encoder.suits(&[9]));
    }

    #[test]
    fn repeated_traces_cost_less_than_their_order_one_entropy() {
        let mut rng = Rng::with_seed(13);
        // Steps within a trace are uniform over four states: two bits a row for an order-1 model.
        let traces: Vec<Vec<Key>> = (0..8).map(|_| (0..30).map(|_| rng.u16(..4)).collect()).collect();
        let keys: Vec<Key> = (0..3000).flat_map(|_| traces[rng.usize(..8)].clone()).collect();
        assert!(round_trip(&PhraseEncoder::train(&keys, Profile::Balanced), &keys, &mut rng) < 0.3);
    }

    #[test]
    fn vertices_remember_the_row_before_where_that_pays() {
        let mut rng = Rng::with_seed(36);
        // Each row is the sum of the two before it, nine times in ten. One row alone tells nothing of the next.
        let next =
            |&(a, b): &(Key, Key)| Some((b, if rng.u8(..10) == 0 { rng.u16(..5) } else { (a + b) % 5 }));
        let keys: Vec<Key> =
            std::iter::successors(Some((0, 1)), next).map(|pair| pair.0).take(100_000).collect();
        let encoder = PhraseEncoder::train(&keys, Profile::Balanced);
        assert!(PhraseModel::read(encoder.model().bytes().clone(), 5).unwrap().vertices() > 5);
        assert!(round_trip(&encoder, &keys, &mut rng) < 0.8);
    }

    #[test]
    fn damaged_models_and_pages_never_panic() {
        let mut rng = Rng::with_seed(14);
        for (states, profile) in [1, 2, 5, 300].into_iter().zip([Profile::Balanced, Profile::Fast].repeat(2))
        {
            let keys = skewed_walk(&mut rng, states, 3000);
            assert_survives_damage(&PhraseEncoder::train(&keys, profile), &keys, &mut rng);
        }
    }
}
