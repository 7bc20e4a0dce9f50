//! Sets of row numbers.

use std::ops::Range;

/// Rows, held as ascending ranges that are not empty and do not touch.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct RowSet(Vec<Range<usize>>);

impl From<Range<usize>> for RowSet {
    fn from(rows: Range<usize>) -> Self {
        std::iter::once(rows).collect()
    }
}

/// Collects ranges in ascending order of their starts. They may overlap.
impl FromIterator<Range<usize>> for RowSet {
    fn from_iter<I: IntoIterator<Item = Range<usize>>>(ranges: I) -> Self {
        let mut set = Self::default();
        ranges.into_iter().for_each(|rows| set.push(rows));
        set
    }
}

impl RowSet {
    pub(crate) fn push(&mut self, rows: Range<usize>) {
        match self.0.last_mut() {
            _ if rows.is_empty() => {}
            Some(last) if rows.start <= last.end => last.end = last.end.max(rows.end),
            _ => self.0.push(rows),
        }
    }

    pub(crate) fn ranges(&self) -> &[Range<usize>] {
        &self.0
    }

    pub(crate) fn len(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    pub(crate) fn first(&self) -> Option<usize> {
        self.0.first().map(|rows| rows.start)
    }

    /// The rows from the first to the last.
    pub(crate) fn span(&self) -> Range<usize> {
        self.0.first().zip(self.0.last()).map_or(0..0, |(first, last)| first.start..last.end)
    }

    /// Whether any of `rows` is in the set.
    pub(crate) fn touches(&self, rows: &Range<usize>) -> bool {
        self.0
            .get(self.0.partition_point(|own| own.end <= rows.start))
            .is_some_and(|own| own.start < rows.end)
    }

    /// Removes and returns the rows before `end`.
    pub(crate) fn split_before(&mut self, end: usize) -> Self {
        let whole = self.0.partition_point(|rows| rows.end <= end);
        if whole == self.0.len() {
            return std::mem::take(self);
        }
        let mut front: Vec<_> = self.0.drain(..whole).collect();
        if let Some(straddling) = self.0.first_mut().filter(|rows| rows.start < end) {
            front.push(std::mem::replace(&mut straddling.start, end)..end);
        }
        Self(front)
    }

    /// Removes and returns the first `count` rows, or all that there are.
    pub(crate) fn split_first(&mut self, mut count: usize) -> Self {
        let last =
            self.0.iter().find(|rows| count.checked_sub(rows.len()).inspect(|&left| count = left).is_none());
        self.split_before(last.map_or(usize::MAX, |rows| rows.start + count))
    }
}

/// What only filtered scans need.
#[cfg(any(test, feature = "datafusion"))]
impl RowSet {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Removes and returns the rows from `start` on.
    pub(crate) fn split_from(&mut self, start: usize) -> Self {
        let front = self.split_before(start);
        std::mem::replace(self, front)
    }

    /// The rows from `first` on, numbered so that it is row 0.
    #[cfg(feature = "datafusion")]
    pub(crate) fn counted_from(&self, first: usize) -> Self {
        self.0.iter().map(|rows| rows.start.saturating_sub(first)..rows.end.saturating_sub(first)).collect()
    }

    pub(crate) fn intersection(&self, other: &Self) -> Self {
        let overlaps = self.0.iter().flat_map(|own| {
            let others = other.0[other.0.partition_point(|rows| rows.end <= own.start)..].iter();
            others
                .take_while(|rows| rows.start < own.end)
                .map(|rows| rows.start.max(own.start)..rows.end.min(own.end))
        });
        overlaps.collect()
    }

    pub(crate) fn union(&self, other: &Self) -> Self {
        let mut ranges = [self.ranges(), other.ranges()].concat();
        ranges.sort_by_key(|rows| rows.start);
        ranges.into_iter().collect()
    }

    /// The rows whose bit is set, in a mask that has one bit for each row of the set.
    pub(crate) fn filter(&self, mask: &arrow::buffer::BooleanBuffer) -> Self {
        let mut kept = Vec::new();
        let mut ranges = self.0.iter();
        // The current range, and its place in the mask.
        let mut own = &(0..0);
        let mut place = 0;
        // The places where the mask changes are by turns the start and the end of some kept rows.
        let mut edges = Vec::new();
        let mut carry = 0;
        for (first, word) in (0..).step_by(64).zip(mask.bit_chunks().iter_padded()) {
            let mut changes = word ^ (word << 1 | std::mem::replace(&mut carry, word >> 63));
            while changes != 0 {
                edges.push(first + changes.trailing_zeros() as usize);
                changes &= changes - 1;
            }
        }
        kept.reserve(edges.len() / 2);
        for &[mut start, end] in edges.as_chunks().0 {
            while start < end {
                while place + own.len() <= start {
                    place += own.len();
                    own = ranges.next().expect("the mask has a bit for each row");
                }
                let stop = end.min(place + own.len());
                kept.push(own.start + (start - place)..own.start + (stop - place));
                start = stop;
            }
        }
        Self(kept)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn random(rng: &mut fastrand::Rng) -> (RowSet, BTreeSet<usize>) {
        let density = rng.f32();
        let rows: BTreeSet<usize> = (0..40).filter(|_| rng.f32() < density).collect();
        (of(rows.iter().copied()), rows)
    }

    fn of(rows: impl Iterator<Item = usize>) -> RowSet {
        rows.map(|row| row..row + 1).collect()
    }

    #[test]
    fn operations_agree_with_a_set_of_rows() {
        let mut rng = fastrand::Rng::with_seed(18);
        for _ in 0..500 {
            let (a, a_rows) = random(&mut rng);
            let (b, b_rows) = random(&mut rng);
            let at = rng.usize(..45);
            assert_eq!(a.len(), a_rows.len());
            assert_eq!(a.is_empty(), a_rows.is_empty());
            assert_eq!(a.clone().split_from(at), of(a_rows.range(at..).copied()));
            assert_eq!(a.intersection(&b), of(a_rows.intersection(&b_rows).copied()));
            assert_eq!(a.union(&b), of(a_rows.union(&b_rows).copied()));
            assert_eq!(a.touches(&(at..at + 3)), a_rows.range(at..at + 3).next().is_some());
            let mask = a_rows.iter().map(|row| b_rows.contains(row)).collect();
            assert_eq!(a.filter(&mask), a.intersection(&b));

            let mut rest = a.clone();
            assert_eq!(rest.split_before(at), of(a_rows.range(..at).copied()));
            assert_eq!(rest, of(a_rows.range(at..).copied()));
            let mut rest = a.clone();
            assert_eq!(rest.split_first(at), of(a_rows.iter().copied().take(at)));
            assert_eq!(rest, of(a_rows.iter().copied().skip(at)));
        }
    }
}
