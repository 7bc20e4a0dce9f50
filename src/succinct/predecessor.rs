//! Constant-time predecessor search over intervals whose lengths never shrink (Pătraşcu, "Succincter").
//!
//! Values from 2^e up to 2^(e+1) lie in intervals no shorter than the one at 2^e. Buckets of that length
//! therefore hold at most one boundary each, so a search is two loads and a comparison. The intervals
//! before 2^e are no longer than that one, so the buckets number at most a few for each interval.

use super::bits::bit_width;

/// The buckets for the values of one bit width.
#[derive(Clone, Copy)]
struct BucketLevel {
    /// A value's bucket is `origin + (value >> shift)`, in wrapping arithmetic.
    origin: u32,
    shift: u32,
}

/// Consecutive intervals that start at 0.
pub(crate) struct Predecessor {
    /// Where each interval starts, and then where the last one ends.
    starts: Vec<u64>,
    levels: Vec<BucketLevel>,
    /// The interval that holds each bucket's first value.
    buckets: Vec<u32>,
}

impl Predecessor {
    /// Takes one or more positive lengths in ascending order, whose sum fits 64 bits.
    pub(crate) fn new(lengths: impl Iterator<Item = u64>) -> Self {
        let ends = lengths.scan(0, |end, length| Some(*end + length).inspect(|&next| *end = next));
        let starts: Vec<u64> = std::iter::once(0).chain(ends).collect();
        let last = starts[starts.len() - 1] - 1;
        let mut interval = 0;
        let mut levels = Vec::new();
        let mut buckets = Vec::new();
        for width in 0..=bit_width(last) {
            let first = (1u128 << width >> 1) as u64;
            let mut holder = |value: u64| {
                interval += starts[interval + 1..].iter().take_while(|&&start| start <= value).count();
                interval
            };
            let own = holder(first);
            let shift = (starts[own + 1] - starts[own]).ilog2().min(width.saturating_sub(1));
            levels.push(BucketLevel {
                origin: (buckets.len() as u32).wrapping_sub((first >> shift) as u32),
                shift,
            });
            let highest = last.min(first | first.saturating_sub(1));
            buckets.extend((first >> shift..=highest >> shift).map(|bucket| holder(bucket << shift) as u32));
        }
        Self { starts, levels, buckets }
    }

    /// Where an interval starts.
    pub(crate) fn start(&self, interval: usize) -> u64 {
        self.starts[interval]
    }

    /// The interval that holds a value, and how far into it the value is. Values past the end count as the last.
    #[inline]
    pub(crate) fn find(&self, value: u64) -> (usize, u64) {
        let value = value.min(self.starts[self.starts.len() - 1] - 1);
        let level = self.levels[bit_width(value) as usize];
        let first = self.buckets[level.origin.wrapping_add((value >> level.shift) as u32) as usize] as usize;
        let interval = first + usize::from(self.starts[first + 1] <= value);
        (interval, value - self.starts[interval])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_binary_search_in_linear_space() {
        let mut rng = fastrand::Rng::with_seed(20);
        for _ in 0..300 {
            let widest = rng.u32(1..=56);
            let spread = rng.u32(1..=56);
            let mut lengths: Vec<u64> = (0..rng.usize(1..200))
                .map(|_| (rng.u64(..1 << widest) >> rng.u32(..spread)).max(1))
                .collect();
            lengths.sort_unstable();
            let search = Predecessor::new(lengths.iter().copied());
            assert!(search.buckets.len() <= 4 * lengths.len() + 130);
            for (interval, &length) in lengths.iter().enumerate() {
                let start: u64 = lengths[..interval].iter().sum();
                for offset in [0, rng.u64(..length), length - 1] {
                    assert_eq!(search.find(start + offset), (interval, offset));
                }
            }
        }
    }
}
