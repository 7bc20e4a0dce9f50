use std::sync::Arc;

use fastrand::Rng;

use super::chunk::RegularChunk;
use super::learn::{one_table, several_tables};
use super::phrases::{MAX_WIDTH, Phrases};
use super::*;
use crate::code::testing::{assert_reads, assert_survives_damage, reopen, skewed_walk};
use crate::code::{Cpu, Encoder, Key, MAX_STATES, Profile, states_in};

fn model_of(encoder: &RegularEncoder) -> RegularModel {
    RegularModel::read(encoder.model().bytes().clone(), MAX_STATES).unwrap()
}

fn encoder_of(phrases: &Phrases) -> RegularEncoder {
    RegularEncoder::of(RegularModel::read(stored::write(phrases), MAX_STATES).unwrap())
}

/// Reads with every kernel, and returns the bits for each row.
fn round_trip(encoder: &RegularEncoder, keys: &[Key], rng: &mut Rng) -> f64 {
    let pages = encoder.encode(keys);
    // A model starts without its text, and the same lookups must agree once it has that.
    let cold = reopen(encoder, pages.clone());
    assert!((0..20).map(|_| rng.usize(..keys.len())).all(|row| cold.get(row) == keys[row]));
    let model = Arc::new(model_of(encoder));
    for cpu in Cpu::available() {
        assert_reads(&RegularChunk::open(model.clone(), pages.clone(), cpu).unwrap(), keys, rng);
    }
    (8 * (pages.byte_len() + model.bytes.len())) as f64 / keys.len() as f64
}

#[test]
fn random_walks_read_back() {
    let mut rng = Rng::with_seed(40);
    for profile in [Profile::Fast, Profile::Balanced, Profile::Small].repeat(25) {
        let states = 1 + (rng.usize(..3000) >> rng.u32(..12));
        let rows = 1 + (rng.usize(..40_000) >> rng.u32(..16));
        let keys = skewed_walk(&mut rng, states, rows);
        round_trip(&RegularEncoder::train(&keys, profile), &keys, &mut rng);
    }
}

#[test]
fn every_width_reads_back_with_one_table_and_several() {
    let mut rng = Rng::with_seed(41);
    for width in 1..=MAX_WIDTH {
        let noise = Vec::from_iter((0..3000).map(|_| rng.u32(..1 << width) as Key));
        round_trip(&encoder_of(&Phrases::new(1 << width, width, Vec::new()).unwrap()), &noise, &mut rng);
        for states in [3, 1 << width, (1 << width) + 1, 1 << (2 * width).min(16)]
            .into_iter()
            .filter(|_| width < MAX_WIDTH)
        {
            let mut keys = skewed_walk(&mut rng, states.min(40), 2000);
            keys.extend((0..200).map(|_| rng.usize(..states) as Key));
            round_trip(
                &encoder_of(&several_tables(&keys, states, 1.0, width).unwrap().phrases),
                &keys,
                &mut rng,
            );
        }
    }
}

#[test]
fn the_most_states_and_the_longest_runs_read_back() {
    let mut rng = Rng::with_seed(42);
    let most = Vec::from_iter((0..=Key::MAX).chain((0..20_000).map(|_| rng.u16(..))));
    round_trip(&RegularEncoder::train(&most, Profile::Balanced), &most, &mut rng);
    for states in [1, 300] {
        let runs = Vec::from_iter((0..100_000).map(|row| (row / 333 % states) as Key));
        let bits = round_trip(&RegularEncoder::train(&runs, Profile::Fast), &runs, &mut rng);
        assert!(bits < 0.9, "{states} states take {bits}");
    }
}

#[test]
fn states_and_steps_that_training_never_saw_read_back() {
    let mut rng = Rng::with_seed(43);
    let cycle = Vec::from_iter((0..5000).map(|row| row % 9));
    let noise = Vec::from_iter((0..5000).map(|_| rng.u16(..40)));
    for learned in [one_table(&cycle, 40, 1.0), several_tables(&cycle, 40, 1.0, 4).unwrap()] {
        round_trip(&encoder_of(&learned.phrases), &noise, &mut rng);
    }
    let encoder = RegularEncoder::train(&cycle, Profile::Fast);
    let within = Vec::from_iter(noise.iter().map(|key| key % 9));
    assert!(encoder.suits(&cycle) && !encoder.suits(&within) && !encoder.suits(&[9]));
}

#[test]
fn several_tables_are_taken_where_they_are_much_smaller_and_never_by_fast() {
    let mut rng = Rng::with_seed(44);
    // Each of many states has four successors, which one table can only tell by naming the state again.
    let step = |&key: &Key| Some((key * 4 + rng.u16(..4)) % 1000);
    let keys = Vec::from_iter(std::iter::successors(Some(0), step).take(100_000));
    assert_eq!(states_in(&keys), 1000);
    let [fast, balanced] =
        [Profile::Fast, Profile::Balanced].map(|profile| RegularEncoder::train(&keys, profile));
    assert!(model_of(&fast).phrases.is_one_table() && !model_of(&balanced).phrases.is_one_table());
    assert!(1.1 * round_trip(&balanced, &keys, &mut rng) < round_trip(&fast, &keys, &mut rng));
}

#[test]
fn damaged_models_and_pages_never_panic() {
    let mut rng = Rng::with_seed(45);
    for states in [1, 2, 5, 300] {
        let keys = skewed_walk(&mut rng, states, 3000);
        let several = [4, 6].map(|width| several_tables(&keys, states, 1.0, width));
        for learned in several.into_iter().flatten().chain([one_table(&keys, states, 1.0)]) {
            assert_survives_damage(&encoder_of(&learned.phrases), &keys, &mut rng);
        }
    }
}
