//! Numbers strings of bytes in order of first appearance.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

#[derive(Default)]
pub(in crate::log) struct BytesInterner {
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// The hash and the number of each.
    table: HashTable<(u64, usize)>,
    hasher: RandomState,
}

impl BytesInterner {
    #[inline]
    pub(in crate::log) fn get(&self, number: usize) -> &[u8] {
        &self.bytes[number.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[number]]
    }

    #[inline(always)]
    pub(in crate::log) fn intern(&mut self, bytes: &[u8]) -> usize {
        let hash = self.hasher.hash_one(bytes);
        if let Some(&(_, number)) =
            self.table.find(hash, |&(own, number)| own == hash && self.get(number) == bytes)
        {
            return number;
        }
        let number = self.ends.len();
        self.table.insert_unique(hash, (hash, number), |entry| entry.0);
        self.bytes.extend_from_slice(bytes);
        self.ends.push(self.bytes.len());
        number
    }

    pub(in crate::log) fn memory_bytes(&self) -> usize {
        self.bytes.capacity() + size_of::<usize>() * self.ends.capacity() + self.table.allocation_size()
    }
}
