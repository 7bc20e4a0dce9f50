//! An element's list of chunks.

use bytes::Bytes;

use super::shared::SharedModels;
use crate::code::{Chunk, MAX_CHUNK_ROWS, Pages};
use crate::error::{Error, Result, check};
use crate::succinct::{Bits, Fields, PutFields};

/// Pages up to this size are copied into the index, as a view of each would cost more than it saves.
const INLINE_BYTES: u64 = 64;

/// One chunk, before its checksum has been checked.
pub(super) struct IndexEntry {
    pub(super) rows: usize,
    model: usize,
    checksum: u32,
    /// The milestone page and the block page, each with its length in bits.
    pages: [(Bytes, u64); 2],
}

impl IndexEntry {
    /// Adds a chunk to an index, and its large pages to `apart`.
    pub(super) fn write(pages: &Pages, model: usize, seed: u32, index: &mut Vec<u8>, apart: &mut Vec<Bytes>) {
        let both = [&pages.milestones, &pages.blocks].map(|page| (page.bytes().clone(), page.len()));
        let entry = Self { rows: pages.rows, model, checksum: 0, pages: both };
        index.put_varint(entry.rows as u64);
        index.put_varint(model as u64);
        index.extend(entry.sum(seed).to_le_bytes());
        for (bytes, bits) in entry.pages {
            index.put_varint(bits);
            if bits.div_ceil(8) <= INLINE_BYTES { index.extend(bytes) } else { apart.push(bytes) }
        }
    }

    /// The chunks of an element that claims `length` rows.
    pub(super) fn read_all(
        length: u64,
        index: Bytes,
        mut apart: impl Iterator<Item = Option<Bytes>>,
    ) -> Result<Vec<Self>> {
        let mut fields = Fields::new(index);
        let mut entries = Vec::new();
        let mut total = 0;
        while total < length {
            let rows = fields.at_most(MAX_CHUNK_ROWS, "the number of rows in a chunk")?;
            check!(rows > 0, "a chunk has no rows");
            let model = fields.at_most(u32::MAX as usize, "a model's number")?;
            let checksum = fields.u32()?;
            let mut page = || {
                let bits = fields.varint()?;
                let bytes = match bits.div_ceil(8) {
                    len @ ..=INLINE_BYTES => fields.take(len as usize)?,
                    _ => apart.next().flatten().ok_or_else(|| Error::corrupt("a page is missing"))?,
                };
                Ok::<_, Error>((bytes, bits))
            };
            entries.push(Self { rows, model, checksum, pages: [page()?, page()?] });
            total += rows as u64;
        }
        check!(total == length, "its chunks have {total} rows, but its length is {length}");
        check!(apart.next().is_none(), "it has a page too many");
        fields.finish().map(|()| entries)
    }

    pub(super) fn open(self, shared: &SharedModels) -> Result<std::sync::Arc<dyn Chunk>> {
        check!(self.checksum == self.sum(shared.checksum), "its checksum does not match");
        check!(self.model < shared.models.len(), "there is no model {}", self.model);
        let [milestones, blocks] = self.pages.map(|(bytes, bits)| Bits::new(bytes, bits));
        let pages = Pages { rows: self.rows, milestones: milestones?, blocks: blocks? };
        shared.models[self.model].clone().open(pages)
    }

    fn sum(&self, seed: u32) -> u32 {
        let mut hasher = crc32fast::Hasher::new_with_initial(seed);
        for number in [self.rows as u64, self.model as u64, self.pages[0].1, self.pages[1].1] {
            hasher.update(&number.to_le_bytes());
        }
        self.pages.iter().for_each(|(bytes, _)| hasher.update(bytes));
        hasher.finalize()
    }
}
