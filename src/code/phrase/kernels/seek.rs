//! Lookups in safe Rust, for every processor. The vector kernels are tested against them.

use std::hint::select_unpredictable;

use super::source::{PhraseSource, STEPS_PER_PEEK, Starts};
use crate::code::Key;
use crate::succinct::peek;

const LANES: usize = 4;

/// The key `rows` rows after a milestone whose codes start at bit `at`. Whole phrases are skipped unwritten.
#[inline(always)]
pub(in crate::code::phrase) fn seek(
    source: PhraseSource<'_>,
    milestone: Key,
    mut at: usize,
    mut rows: usize,
) -> Key {
    if rows == 0 {
        return source.tables.emits()[usize::from(milestone)];
    }
    let mut step = source.tables.entry(milestone);
    let steps = source.tables.steps();
    loop {
        let mut bits = peek(source.page, at);
        for _ in 0..STEPS_PER_PEEK {
            let slot = step.slot(bits);
            step = steps[slot];
            if rows <= step.rows() {
                return source.key(slot, rows);
            }
            rows -= step.rows();
            at += step.bits();
            bits >>= step.bits();
        }
    }
}

#[inline(always)]
pub(super) fn take(source: PhraseSource<'_>, starts: &Starts, rows: &[u32], keys: &mut [Key]) {
    let steps = source.tables.steps();
    for (group, keys) in keys.chunks_mut(LANES).enumerate() {
        let lookups: [usize; LANES] = std::array::from_fn(|lane| group * LANES + lane.min(keys.len() - 1));
        let mut step = lookups.map(|lookup| source.tables.entry(starts.milestones[lookup]));
        let mut at = lookups.map(|lookup| starts.codes[lookup] as usize);
        let mut left = lookups.map(|lookup| rows[lookup] as isize);
        // Each lane's last slot, and the rows that were left, from before it passed its row.
        let mut found = [(0, 0); LANES];
        while left.iter().any(|&left| left > 0) {
            let mut bits = at.map(|at| peek(source.page, at));
            for _ in 0..STEPS_PER_PEEK {
                for lane in 0..LANES {
                    let slot = step[lane].slot(bits[lane]);
                    step[lane] = steps[slot];
                    found[lane] =
                        select_unpredictable(left[lane] > 0, (slot as u32, left[lane] as u32), found[lane]);
                    left[lane] -= step[lane].rows() as isize;
                    at[lane] += step[lane].bits();
                    bits[lane] >>= step[lane].bits();
                }
            }
        }
        source.finish(
            &starts.milestones[group * LANES..],
            &found.map(|found| found.0),
            &found.map(|found| found.1),
            keys,
        );
    }
}
