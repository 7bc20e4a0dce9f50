//! What is known of the durations of some steps.

use crate::log::clock::Amount;

/// One or more spans of time.
#[derive(Clone, Copy)]
pub(in crate::log) struct SpanTotals {
    pub(in crate::log) count: i64,
    pub(in crate::log) least: Amount,
    pub(in crate::log) most: Amount,
    pub(in crate::log) sum: Amount,
}

impl SpanTotals {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            least: std::cmp::min_by(self.least, other.least, Amount::total_cmp),
            most: std::cmp::max_by(self.most, other.most, Amount::total_cmp),
            sum: self.sum.plus(other.sum),
        }
    }

    pub(in crate::log) fn to_bytes(self) -> Vec<u8> {
        [Amount::Integer(self.count.into()), self.least, self.most, self.sum].map(Amount::to_bytes).concat()
    }

    /// Undoes [`Self::to_bytes`]. No bytes stand for no spans.
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let amounts: [_; 4] = bytes.as_chunks().0.try_into().ok()?;
        let [Amount::Integer(count), least, most, sum] = amounts.map(Amount::from_bytes) else { return None };
        Some(Self { count: count as i64, least, most, sum })
    }
}
