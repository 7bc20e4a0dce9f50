//! Lays walks out as the extension type's storage.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BinaryArray, BinaryBuilder, BinaryViewBuilder, DictionaryArray, Int32Array, ListBuilder,
    StructArray, UInt64Array,
};
use arrow::buffer::Buffer;
use bytes::Bytes;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::index::IndexEntry;
use super::shared::SharedModels;
use super::walk_type::WalkType;
use crate::array::{Labels, WalkArray};
use crate::code::{CHUNK_ROWS, Code, Key, Model, Packer, PackerOptions, Pages, WINDOW_ROWS};
use crate::error::{Error, Result};

/// Below this mean length, pieces get the phrase code, whose chunks are the cheapest to open.
const SHORT_ROWS: usize = 1 << 12;

/// Some rows of a walk.
pub(crate) enum WalkPiece {
    /// A whole chunk, with its model.
    Packed(Arc<dyn Model>, Pages),
    /// Keys that have yet to be encoded.
    Keys(Vec<Key>),
}

/// A chunk, with the number of its model.
type ModelChunk = Option<(usize, Pages)>;

/// The walks that have one set of labels. Their loose keys are encoded together, against one model.
struct WalkFamily {
    labels: Arc<Labels>,
    models: Vec<Arc<dyn Model>>,
    slots: Vec<ModelChunk>,
    packer: Packer,
    loose: Vec<Key>,
    /// The slot and the length of each run of `loose`.
    waiting: Vec<(usize, usize)>,
}

impl WalkFamily {
    fn add(&mut self, piece: WalkPiece) -> Result<()> {
        match piece {
            WalkPiece::Packed(model, pages) => {
                let model = self.number_of(model);
                self.slots.push(Some((model, pages)));
            }
            WalkPiece::Keys(keys) => {
                for keys in keys.chunks(CHUNK_ROWS) {
                    if self.loose.len() + keys.len() > WINDOW_ROWS {
                        self.encode_loose()?;
                    }
                    self.loose.extend_from_slice(keys);
                    self.waiting.push((self.slots.len(), keys.len()));
                    self.slots.push(None);
                }
            }
        }
        Ok(())
    }

    fn encode_loose(&mut self) -> Result<()> {
        if self.waiting.is_empty() {
            return Ok(());
        }
        let loose = std::mem::take(&mut self.loose);
        let waiting = std::mem::take(&mut self.waiting);
        let is_short = loose.len() < SHORT_ROWS * waiting.len();
        self.packer.encoding.code = if is_short { Code::Phrase } else { Code::Auto };
        let packed = self.packer.pack_as(&loose, waiting.iter().map(|&(_, rows)| rows))?;
        let model = self.number_of(packed.model);
        for ((slot, _), pages) in waiting.into_iter().zip(packed.chunks) {
            self.slots[slot] = Some((model, pages));
        }
        Ok(())
    }

    fn number_of(&mut self, model: Arc<dyn Model>) -> usize {
        self.models.iter().rposition(|known| Arc::ptr_eq(known, &model)).unwrap_or_else(|| {
            self.models.push(model);
            self.models.len() - 1
        })
    }
}

#[derive(Default)]
pub(crate) struct Exporter {
    families: Vec<WalkFamily>,
    by_address: HashMap<usize, usize, RandomState>,
    /// The family of each element that is not NULL, and its slots there.
    elements: Vec<Option<(usize, std::ops::Range<usize>)>>,
}

impl Exporter {
    pub(crate) fn push_null(&mut self) {
        self.elements.push(None);
    }

    pub(crate) fn push(
        &mut self,
        labels: &Arc<Labels>,
        pieces: impl IntoIterator<Item = WalkPiece>,
    ) -> Result<()> {
        let number = *self.by_address.entry(Arc::as_ptr(labels).addr()).or_insert_with(|| {
            self.families.push(WalkFamily {
                labels: Arc::clone(labels),
                models: Vec::new(),
                slots: Vec::new(),
                packer: Packer::new(PackerOptions::default()),
                loose: Vec::new(),
                waiting: Vec::new(),
            });
            self.families.len() - 1
        });
        let family = &mut self.families[number];
        let start = family.slots.len();
        pieces.into_iter().try_for_each(|piece| family.add(piece))?;
        self.elements.push(Some((number, start..family.slots.len())));
        Ok(())
    }

    /// Adds a walk. Whole chunks keep their pages. A chunk that a slice cuts is encoded afresh, so that no
    /// row outside the slice goes with it.
    pub(super) fn push_walk(&mut self, walk: &WalkArray) -> Result<()> {
        let (chunks, rows) = walk.chunks();
        let pieces = chunks.overlapping(rows.clone()).map(|(start, chunk)| {
            let within = rows.start.max(start)..rows.end.min(start + chunk.pages().rows);
            match within.len() == chunk.pages().rows {
                true => WalkPiece::Packed(chunk.model(), chunk.pages().clone()),
                false => WalkPiece::Keys(chunks.gather_as(&[within]).0),
            }
        });
        self.push(walk.label_set(), pieces)
    }

    pub(crate) fn finish(mut self, walk_type: &WalkType) -> Result<StructArray> {
        let mut stored = HashMap::with_hasher(RandomState::default());
        let mut keys_of_families = Vec::new();
        for family in &mut self.families {
            family.encode_loose()?;
            let (bytes, checksum) = SharedModels::write(&family.labels, &family.models)?;
            let next = stored.len();
            keys_of_families.push((*stored.entry(bytes).or_insert(next) as i32, checksum));
        }
        let mut stored: Vec<_> = stored.into_iter().collect();
        stored.sort_unstable_by_key(|&(_, key)| key);
        fits_offsets(stored.iter().map(|(bytes, _)| bytes.len()).sum())?;

        let mut lengths = Vec::new();
        let mut keys = Vec::new();
        let mut indexes = BinaryBuilder::new();
        let mut pages = ListBuilder::new(BinaryViewBuilder::new()).with_field(WalkType::page_field());
        for element in &self.elements {
            let mut index = Vec::new();
            let mut apart = Vec::new();
            let mut length = 0;
            if let Some((family, slots)) = element {
                for (model, chunk) in self.families[*family].slots[slots.clone()].iter().flatten() {
                    IndexEntry::write(chunk, *model, keys_of_families[*family].1, &mut index, &mut apart);
                    length += chunk.rows as u64;
                }
            }
            fits_offsets(indexes.values_slice().len() + index.len())?;
            lengths.push(length);
            keys.push(element.as_ref().map(|&(family, _)| keys_of_families[family].0));
            indexes.append_value(index);
            apart.into_iter().try_for_each(|page| append_view(pages.values(), page))?;
            pages.append(true);
        }
        let stored = BinaryArray::from_iter_values(stored.iter().map(|(bytes, _)| bytes));
        let models = DictionaryArray::try_new(Int32Array::from(keys), Arc::new(stored))?;
        let nulls = models.nulls().cloned();
        let parts: Vec<ArrayRef> = vec![
            Arc::new(UInt64Array::from(lengths)),
            Arc::new(models),
            // The builder's spare room would count towards the array's size for ever.
            Arc::new(indexes.finish_cloned()),
            Arc::new(pages.finish()),
        ];
        Ok(StructArray::try_new(walk_type.parts(), parts, nulls)?)
    }
}

/// Appends a view of a page, without copying it.
fn append_view(views: &mut BinaryViewBuilder, page: Bytes) -> Result<()> {
    let len = page.len() as u32;
    let block = views.append_block(Buffer::from(page));
    Ok(views.try_append_view(block, 0, len)?)
}

fn fits_offsets(bytes: usize) -> Result<()> {
    let too_large = |_| Error::limit("one array of walks holds at most 2 GiB of models and small pages");
    i32::try_from(bytes).map(drop).map_err(too_large)
}
