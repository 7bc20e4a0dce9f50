//! Remembers the keys of short labels, so that most rows need no hash table and no comparison of bytes.

use crate::code::Key;

const MOST_SLOTS: usize = 1 << 13;

/// A label of up to 16 bytes, as numbers that no other label has.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct ShortLabel {
    ends: [u64; 2],
    /// One more than its length, so that an empty slot matches no label.
    len: u32,
}

impl ShortLabel {
    /// Its first and its last bytes cover all of it, and may overlap.
    #[inline(always)]
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let ends = match (
            bytes.first_chunk().zip(bytes.last_chunk()),
            bytes.first_chunk().zip(bytes.last_chunk()),
            bytes,
        ) {
            _ if bytes.len() > 16 => return None,
            (Some((&first, &last)), ..) => [first, last].map(u64::from_le_bytes),
            (_, Some((&first, &last)), _) => [first, last].map(|end| u32::from_le_bytes(end).into()),
            (.., [first, ..]) => {
                [u64::from(*first) << 8 | u64::from(bytes[bytes.len() / 2]), bytes[bytes.len() - 1].into()]
            }
            (.., []) => [0; 2],
        };
        Some(Self { ends, len: bytes.len() as u32 + 1 })
    }
}

/// Each label has one slot, which another may take from it.
#[derive(Default)]
pub(super) struct RecentLabels(Vec<(ShortLabel, Key)>);

impl RecentLabels {
    #[inline(always)]
    fn slot(&self, ShortLabel { ends: [first, last], len }: ShortLabel) -> usize {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mixed =
            (first.wrapping_mul(ODD).rotate_left(29) ^ last.wrapping_add(len.into())).wrapping_mul(ODD);
        (((mixed >> 32) * self.0.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    pub(super) fn get(&self, label: ShortLabel) -> Option<Key> {
        self.0.get(self.slot(label)).filter(|(own, _)| *own == label).map(|&(_, key)| key)
    }

    /// Remembers one of `labels` labels.
    pub(super) fn put(&mut self, label: ShortLabel, key: Key, labels: usize) {
        if self.0.len() < MOST_SLOTS.min(8 * labels) {
            self.0 = vec![Default::default(); MOST_SLOTS.min(32 * labels)];
        }
        let slot = self.slot(label);
        self.0[slot] = (label, key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_that_differ_in_one_byte_or_in_length_stay_apart() {
        let with_one =
            |len: usize| (0..=len).map(move |at| Vec::from_iter((0..len).map(|byte| u8::from(byte == at))));
        let shorts = Vec::from_iter((0..=16).flat_map(with_one).map(|label| ShortLabel::of(&label).unwrap()));
        assert!(shorts.iter().enumerate().all(|(at, short)| !shorts[..at].contains(short)));
        assert!(ShortLabel::of(&[0; 17]).is_none() && RecentLabels::default().get(shorts[0]).is_none());
    }
}
