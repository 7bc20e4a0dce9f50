//! What a file records of a state column's contents: how many rows each state has, and which states each
//! chunk holds. Queries use them to answer counts and to skip chunks.

use bytes::Bytes;

use crate::code::{Key, states_in};
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, Fields, PutFields};

/// Each record is kept only while it takes at most this share of the column's chunks...
const SHARE: usize = 200;
/// ...or at most this many bytes.
const ALWAYS_BYTES: usize = 128;
/// Presence may always take this much for each chunk: a sorted column is tiny, and gains the most from it.
const PRESENCE_BYTES: usize = 32;

#[derive(Default)]
pub(super) struct StateCounts {
    counts: Vec<u64>,
    presence: BitWriter,
    chunks: usize,
    chunk_bytes: usize,
}

impl StateCounts {
    /// Counts a chunk that takes `bytes`.
    pub(super) fn add(&mut self, keys: &[Key], bytes: usize) {
        let counts = count_keys(keys);
        let present: Vec<u32> =
            (0..).zip(&counts).filter(|(_, count)| **count > 0).map(|(key, _)| key).collect();
        self.presence.write_gamma(counts.len() as u32);
        self.presence.write_set(&present, counts.len() as u32);
        self.counts.resize(self.counts.len().max(counts.len()), 0);
        self.counts.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
        self.chunks += 1;
        self.chunk_bytes += bytes;
    }

    /// The counts page and the presence page of a column of `states` states, where they are worth storing.
    pub(super) fn finish(mut self, states: usize) -> [Option<Vec<u8>>; 2] {
        let budget = ALWAYS_BYTES.max(self.chunk_bytes / SHARE);
        let mut counts = Vec::new();
        self.counts.resize(states, 0);
        self.counts.iter().for_each(|&count| counts.put_varint(count));
        let presence = self.presence.finish().bytes().to_vec();
        let presence_is_cheap = presence.len() <= budget.max(PRESENCE_BYTES * self.chunks);
        [
            (counts.len() <= budget).then_some(counts),
            (self.chunks > 1 && presence_is_cheap).then_some(presence),
        ]
    }
}

/// How many rows have each key, up to the largest.
pub(super) fn count_keys(keys: &[Key]) -> Vec<u64> {
    let states = states_in(keys);
    // Four tables, so that a run does not wait on one counter.
    let mut counts = vec![[0u32; 4]; states];
    let (fours, rest) = keys.as_chunks::<4>();
    for four in fours {
        four.iter().enumerate().for_each(|(table, &key)| counts[usize::from(key)][table] += 1);
    }
    rest.iter().for_each(|&key| counts[usize::from(key)][0] += 1);
    counts.into_iter().map(|tables| tables.into_iter().map(u64::from).sum()).collect()
}

/// The rows of each of `states` states, which must add up to `rows`.
pub(super) fn read_counts(page: Bytes, states: usize, rows: usize) -> Result<Vec<usize>> {
    let mut fields = Fields::new(page);
    let mut left = rows;
    let count = |_| fields.at_most(left, "a count").inspect(|count| left -= count);
    let counts = (0..states).map(count).collect::<Result<_>>()?;
    check!(left == 0, "they add up to {} rows, not {rows}", rows - left);
    fields.finish().map(|()| counts)
}

/// Passes `visit` the ascending keys that each of `chunks` chunks holds.
pub(super) fn read_presence(
    page: &[u8],
    states: usize,
    chunks: usize,
    mut visit: impl FnMut(&[u32]),
) -> Result<()> {
    let mut stream = BitReader::new(page);
    let mut keys = Vec::new();
    for _ in 0..chunks {
        let bound = stream.read_gamma(states as u32)?;
        stream.read_set(bound, &mut keys)?;
        visit(&keys);
    }
    stream.finish()
}
