//! Bounded samples of a walk.

use std::borrow::Cow;
use std::ops::Range;

use super::{Key, Model, states_in};

/// Evenly spread stretches of `0..len` that cover about `rows` rows, or all of it if it is no longer.
pub(crate) fn stretches(len: usize, rows: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
    let (count, each) = if len <= rows { (1, len) } else { (count, rows / count) };
    (0..count).map(move |index| {
        let start = index * (len - each) / (count - 1).max(1);
        start..start + each
    })
}

/// At most `rows` keys, in stretches long enough that the false steps between them do not matter.
pub(super) fn sample(keys: &[Key], rows: usize) -> Cow<'_, [Key]> {
    const STRETCH_ROWS: usize = 1024;
    if keys.len() <= rows {
        return Cow::Borrowed(keys);
    }
    let parts: Vec<_> = stretches(keys.len(), rows, rows.div_ceil(STRETCH_ROWS)).map(|r| &keys[r]).collect();
    Cow::Owned(parts.concat())
}

/// A [`sample`] with up to as many rows again, of common states that it missed since they keep to one place.
pub(super) fn covering_sample(keys: &[Key], rows: usize, states: usize) -> Cow<'_, [Key]> {
    const STRETCH_ROWS: usize = 128;
    let mut sample = sample(keys, rows);
    let mut is_missed = vec![true; states];
    sample.iter().for_each(|&key| is_missed[usize::from(key)] = false);
    let stretches = keys.as_chunks::<STRETCH_ROWS>().0.iter().filter(|stretch| {
        let key = stretch[0];
        let is_common = || 2 * stretch.iter().filter(|&&own| own == key).count() >= STRETCH_ROWS;
        is_missed[usize::from(key)] && is_common() && std::mem::take(&mut is_missed[usize::from(key)])
    });
    stretches.take(rows / STRETCH_ROWS).for_each(|stretch| sample.to_mut().extend(stretch));
    sample
}

/// Whether a model no longer suits `keys`. Its own rows took `rate` bits each, and `rate_of` gives that for others.
pub(super) fn has_drifted(
    model: &dyn Model,
    rate: f64,
    keys: &[Key],
    rate_of: impl FnOnce(&[Key]) -> f64,
) -> bool {
    const SAMPLE_ROWS: usize = 1 << 17;
    /// A model is kept while new rows take within this share of the bits that its own rows took.
    const DRIFT: f64 = 0.1;
    let new_model = 8.0 * model.bytes().len() as f64 / keys.len() as f64;
    states_in(keys) > model.states()
        || (rate_of(&sample(keys, SAMPLE_ROWS)) - rate).abs() > DRIFT * rate + new_model
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stretches_reach_both_ends_and_do_not_overlap() {
        assert_eq!(stretches(100, 30, 3).collect::<Vec<_>>(), [0..10, 45..55, 90..100]);
        assert_eq!(stretches(20, 30, 3).map(|stretch| stretch.len()).collect::<Vec<_>>(), [20]);
    }
}
