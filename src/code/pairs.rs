//! Counts the adjacent pairs of a sequence, in a table or by counting sort, and never by hashing.

/// A larger table would not stay in the cache.
const MOST_CELLS: usize = 1 << 18;

/// Buffers that are reused from one count to the next.
#[derive(Default)]
pub(super) struct PairCounter {
    bucket_ends: Vec<u32>,
    followers: Vec<u32>,
    tally: Vec<u32>,
}

impl PairCounter {
    /// Calls `visit(first, second, count)` once for each pair that comes `least` times or more, in ascending order of `first`.
    /// `occurrences[symbol]` is how often each symbol appears in `sequence`.
    pub(super) fn count<S: Copy + Into<u32>>(
        &mut self,
        sequence: &[S],
        occurrences: &[u32],
        least: u32,
        mut visit: impl FnMut(u32, u32, u32),
    ) {
        let symbols = occurrences.len();
        if symbols * symbols <= sequence.len().min(MOST_CELLS) {
            // Two tables, so that a run does not wait on one counter.
            let mut table = vec![[0u32; 2]; symbols * symbols];
            for (at, pair) in sequence.windows(2).enumerate() {
                table[pair[0].into() as usize * symbols + pair[1].into() as usize][at % 2] += 1;
            }
            let counted =
                table.iter().map(|[even, odd]| even + odd).enumerate().filter(|&(_, count)| count >= least);
            return counted
                .for_each(|(cell, count)| visit((cell / symbols) as u32, (cell % symbols) as u32, count));
        }
        self.bucket_ends.clear();
        self.bucket_ends.extend(occurrences.iter().scan(0, |sum, n| Some(std::mem::replace(sum, *sum + n))));
        self.followers.resize(sequence.len(), 0);
        self.tally.resize(occurrences.len(), 0);
        for pair in sequence.windows(2) {
            let end = &mut self.bucket_ends[pair[0].into() as usize];
            self.followers[*end as usize] = pair[1].into();
            *end += 1;
        }
        let mut start = 0;
        for (first, (&end, &occurrences)) in (0..).zip(self.bucket_ends.iter().zip(occurrences)) {
            // Each follower's first appearance moves to the bucket's front, without a branch.
            let bucket = &mut self.followers[start..end as usize];
            let mut distinct = 0;
            for index in 0..bucket.len() {
                let second = bucket[index];
                let tally = &mut self.tally[second as usize];
                bucket[distinct] = second;
                distinct += usize::from(*tally == 0);
                *tally += 1;
            }
            for &second in &bucket[..distinct] {
                let count = std::mem::take(&mut self.tally[second as usize]);
                if count >= least {
                    visit(first, second, count);
                }
            }
            start += occurrences as usize;
        }
    }
}

/// How often each symbol below `alphabet` appears.
pub(super) fn occurrences<S: Copy + Into<u32>>(sequence: &[S], alphabet: usize) -> Vec<u32> {
    // Two tables, so that a run does not wait on one counter.
    let mut counts = vec![[0; 2]; alphabet];
    let (twos, rest) = sequence.as_chunks::<2>();
    for two in twos {
        (0..2).for_each(|table| counts[two[table].into() as usize][table] += 1);
    }
    rest.iter().for_each(|&symbol| counts[symbol.into() as usize][0] += 1);
    counts.into_iter().map(|[even, odd]| even + odd).collect()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn agrees_with_a_map() {
        let mut rng = fastrand::Rng::with_seed(15);
        let mut counter = PairCounter::default();
        for len in [0, 1, 2, 1000, 30] {
            let sequence: Vec<u16> = (0..len).map(|_| rng.u16(..12)).collect();
            let mut expected = BTreeMap::new();
            let mut found = BTreeMap::new();
            for pair in sequence.windows(2) {
                *expected.entry((u32::from(pair[0]), u32::from(pair[1]))).or_insert(0) += 1;
            }
            counter.count(&sequence, &occurrences(&sequence, 12), 1, |first, second, count| {
                assert!(found.insert((first, second), count).is_none());
            });
            assert_eq!(found, expected);
        }
    }
}
