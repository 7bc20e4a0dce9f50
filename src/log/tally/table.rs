//! Adds up groups in memory.

use super::groups::Group;
use super::interner::BytesInterner;
use super::spans::SpanTotals;

/// A batch of groups ends once they have this many bytes.
const BATCH_BYTES: usize = 2 << 20;
/// What a group takes in a batch, besides its own bytes.
const GROUP_BYTES: usize = 32;

/// Distinct groups, in order of first appearance.
#[derive(Default)]
pub(in crate::log) struct Tally {
    /// The kept values of each and then its states. No kept values are the start of others, so these are distinct.
    names: BytesInterner,
    /// The length of each one's kept values, and its count.
    entries: Vec<(usize, i64)>,
    /// Those of the first groups. The others have none.
    spans: Vec<Vec<u8>>,
    scratch: Vec<u8>,
}

impl Tally {
    /// Returns the number of the group.
    #[inline]
    pub(in crate::log) fn add(&mut self, group: Group<'_>) -> usize {
        let number = match group.kept {
            [] => self.names.intern(group.states),
            kept => {
                self.scratch.clear();
                self.scratch.extend_from_slice(kept);
                self.scratch.extend_from_slice(group.states);
                self.names.intern(&self.scratch)
            }
        };
        match self.entries.get_mut(number) {
            Some((_, count)) => *count += group.count,
            None => self.entries.push((group.kept.len(), group.count)),
        }
        if !group.spans.is_empty() {
            self.add_spans(number, group.spans);
        }
        number
    }

    /// The same for a group that has no spans, and is likely to be the one of some number.
    #[inline]
    pub(super) fn add_like(&mut self, likely: Option<usize>, group: Group<'_>) -> usize {
        let is_same = |own: Group<'_>| own.kept.iter().eq(group.kept) && own.states.iter().eq(group.states);
        let Some(number) = likely.filter(|&number| is_same(self.get(number))) else { return self.add(group) };
        self.entries[number].1 += group.count;
        number
    }

    fn add_spans(&mut self, number: usize, spans: &[u8]) {
        self.spans.resize(self.spans.len().max(number + 1), Vec::new());
        let both = [&self.spans[number][..], spans].map(SpanTotals::from_bytes);
        self.spans[number] =
            both.into_iter().flatten().reduce(SpanTotals::plus).map(SpanTotals::to_bytes).unwrap_or_default();
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn count(&self, number: usize) -> i64 {
        self.entries[number].1
    }

    #[inline]
    pub(super) fn get(&self, number: usize) -> Group<'_> {
        let (kept_len, count) = self.entries[number];
        let (kept, states) = self.names.get(number).split_at(kept_len);
        Group { kept, states, count, spans: self.spans.get(number).map_or(&[], Vec::as_slice) }
    }

    /// The first of some groups, as many as make a batch.
    pub(super) fn batch(&self, numbers: impl Iterator<Item = usize>) -> Vec<Group<'_>> {
        let mut bytes = 0;
        let fits = |group: &Group<'_>| {
            let own = GROUP_BYTES + group.kept.len() + group.states.len() + group.spans.len();
            bytes += own;
            bytes - own < BATCH_BYTES
        };
        numbers.map(|number| self.get(number)).take_while(fits).collect()
    }

    /// All its groups, in order.
    pub(super) fn batches(&self) -> impl Iterator<Item = Vec<Group<'_>>> {
        let mut done = 0;
        std::iter::from_fn(move || {
            let batch = self.batch(done..self.len());
            done += batch.len();
            (!batch.is_empty()).then_some(batch)
        })
    }

    pub(in crate::log) fn memory_bytes(&self) -> usize {
        self.names.memory_bytes()
            + self.entries.capacity() * size_of::<(usize, i64)>()
            + self.spans.capacity() * size_of::<SpanTotals>()
    }
}
