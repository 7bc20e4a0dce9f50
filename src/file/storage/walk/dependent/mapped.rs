//! Reads the chunks of a parent as those of a column that depends on it.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::code::{Chunk, Key, KeyWidth, KeysMut, MAX_STATES, Model, Pages};
use crate::error::{Place, Result, check};
use crate::file::layout::parts::{Dependence, WalkPart};
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::values::stream::read_integers;
use crate::succinct::Fields;

/// A page holds at most this many exceptions for each of its bytes, which bounds the memory that a file can claim.
pub(super) const EXCEPTIONS_PER_BYTE: usize = 512;

/// The rows of a chunk that do not have the key that the map gives, and their keys.
#[derive(Default)]
struct Exceptions {
    rows: Vec<u32>,
    keys: Vec<Key>,
}

struct MappedChunk {
    parent: Arc<dyn Chunk>,
    map: Arc<[Key]>,
    states: usize,
    exceptions: Arc<Exceptions>,
}

fn read_keys(fields: &mut Fields, most: usize, states: usize) -> Result<Vec<Key>> {
    Ok(read_integers(fields, most, states)?.into_iter().map(|key| key as Key).collect())
}

impl Dependence {
    /// The parent's chunk of this number, with the keys of `part`.
    pub(in super::super) fn open(
        &self,
        part: &WalkPart,
        loaded: &mut LoadedPages,
        number: usize,
        parent: Arc<dyn Chunk>,
    ) -> Result<Arc<dyn Chunk>> {
        let map: Result<Arc<[Key]>> = loaded.parse(self.map, |bytes| {
            let mut fields = Fields::new(bytes);
            let mut map = read_keys(&mut fields, MAX_STATES, part.states)?;
            check!(!map.is_empty() && map.len() <= part.walk.states, "it has {} keys", map.len());
            // The parent may have gained states since the column stopped following it.
            map.resize(part.walk.states, 0);
            fields.finish().map(|()| (map.into(), 2 * part.walk.states))
        });
        let rows = parent.pages().rows;
        let parse = |bytes: Bytes| {
            let most = rows.min(bytes.len().saturating_mul(EXCEPTIONS_PER_BYTE));
            let mut fields = Fields::new(bytes);
            let mut next = 0u32;
            let mut own = read_integers(&mut fields, most, rows)?;
            for row in &mut own {
                *row = next.saturating_add(*row);
                next = row.saturating_add(1);
            }
            let keys = read_keys(&mut fields, own.len(), part.states)?;
            check!(next as usize <= rows && keys.len() == own.len(), "they do not fit their chunk");
            let weight = 6 * keys.len();
            fields.finish().map(|()| (Arc::new(Exceptions { rows: own, keys }), weight))
        };
        let exceptions =
            self.exceptions[number].map(|page| loaded.parse(page, parse)).transpose().at(|| "exceptions")?;
        Ok(Arc::new(MappedChunk {
            parent,
            map: map.at(|| "map")?,
            states: part.states,
            exceptions: exceptions.unwrap_or_default(),
        }))
    }
}

impl MappedChunk {
    fn key(&self, row: u32, parent: Key) -> Key {
        let exception = self.exceptions.rows.binary_search(&row);
        exception.map_or(self.map[usize::from(parent)], |at| self.exceptions.keys[at])
    }

    fn map_from<P: KeyWidth, K: KeyWidth>(&self, rows: Range<usize>, keys: &mut [K]) {
        let mut parents = vec![P::default(); rows.len()];
        self.parent.decode(rows, P::wrap(&mut parents));
        keys.iter_mut()
            .zip(parents)
            .for_each(|(key, parent)| *key = K::from_key(self.map[usize::from(parent.into())]));
    }

    fn decode_as<K: KeyWidth>(&self, rows: Range<usize>, keys: &mut [K]) {
        match self.parent.is_narrow() {
            true => self.map_from::<u8, K>(rows.clone(), keys),
            false => self.map_from::<Key, K>(rows.clone(), keys),
        }
        let Exceptions { rows: own, keys: others } = &*self.exceptions;
        let first = own.partition_point(|&row| (row as usize) < rows.start);
        for (&row, &key) in
            own[first..].iter().take_while(|&&row| (row as usize) < rows.end).zip(&others[first..])
        {
            keys[row as usize - rows.start] = K::from_key(key);
        }
    }
}

/// Its model and its pages are the parent's, so it must never be exported as a walk.
impl Chunk for MappedChunk {
    fn model(&self) -> Arc<dyn Model> {
        self.parent.model()
    }

    fn pages(&self) -> &Pages {
        self.parent.pages()
    }

    fn is_narrow(&self) -> bool {
        self.states <= 256
    }

    fn block_of(&self, row: usize) -> usize {
        self.parent.block_of(row)
    }

    fn get(&self, row: usize) -> Key {
        self.key(row as u32, self.parent.get(row))
    }

    fn take(&self, rows: &[u32], keys: &mut [Key]) {
        self.parent.take(rows, keys);
        rows.iter().zip(keys).for_each(|(&row, key)| *key = self.key(row, *key));
    }

    fn decode(&self, rows: Range<usize>, keys: KeysMut<'_>) {
        match keys {
            KeysMut::Narrow(keys) => self.decode_as(rows, keys),
            KeysMut::Wide(keys) => self.decode_as(rows, keys),
        }
    }
}
