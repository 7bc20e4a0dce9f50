//! Quick estimates of what keys would cost, which say whether training a model is worth its time.

use crate::code::{Key, states_in, stretches};

const SAMPLE_ROWS: usize = 1 << 15;
/// About what a model pays for each kind of step.
const STEP_BITS: f64 = 12.0;

/// About the bits of a walk that codes each key given the one before, or alone if that is less. Phrases can do better.
pub(crate) fn walk_bits(keys: &[Key]) -> f64 {
    let pairs = stretches(keys.len(), SAMPLE_ROWS, 16).flat_map(|rows| keys[rows].windows(2));
    // A repeat is the commonest step, and is counted without a sort.
    let mut repeats = vec![0; states_in(keys)];
    let mut steps = Vec::new();
    for pair in pairs {
        if pair[0] == pair[1] {
            repeats[usize::from(pair[0])] += 1
        } else {
            steps.push(u32::from(pair[0]) << 16 | u32::from(pair[1]))
        }
    }
    steps.sort_unstable();
    let mut leaving = repeats.clone();
    let mut counts = repeats;
    for same in steps.chunk_by(u32::eq) {
        leaving[(same[0] >> 16) as usize] += same.len();
        counts.push(same.len());
    }
    let weight = |counts: &[usize]| {
        counts
            .iter()
            .filter(|&&count| count > 0)
            .map(|&count| count as f64 * (count as f64).log2())
            .sum::<f64>()
    };
    let sampled = leaving.iter().sum::<usize>();
    let kinds = counts.iter().filter(|&&count| count > 0).count();
    let scale = keys.len() as f64 / sampled.max(1) as f64;
    // Steps that the sample has once stand for as many again in each other such sample.
    let once = counts.iter().filter(|&&count| count == 1).count() as f64;
    let given = scale * (weight(&leaving) - weight(&counts))
        + STEP_BITS * (kinds as f64 + once * (scale.sqrt() - 1.0));
    given.min(scale * (weight(&[sampled]) - weight(&leaving)) + STEP_BITS * leaving.len() as f64)
}

/// About the bits of this many exceptions among some rows of a column of `states` states.
pub(crate) fn exception_bits(count: usize, rows: usize, states: usize) -> f64 {
    let key = (states as f64).log2();
    count as f64 * ((rows as f64 / count.max(1) as f64).log2() + 1.4 + (key - 1.0).max(key / 2.0))
}
