//! The codes: keys in, pages out.
//!
//! Every code fills the same three roles. An [`Encoder`] turns the keys of a chunk into its two
//! [`Pages`]. Its [`Model`] is what many chunks share, and opens their pages as a [`Chunk`], which reads
//! rows.

mod budget;
mod counted;
mod cpu;
mod joins;
mod keys;
mod packer;
mod pairs;
mod phrase;
mod pointwise;
mod regular;
mod sample;
#[cfg(test)]
pub(crate) mod testing;
mod trie;

use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::{fmt, iter};

use bytes::Bytes;

use crate::error::{Error, Place, Result};
use crate::succinct::Bits;
pub(crate) use budget::TableBudget;
pub(crate) use cpu::Cpu;
pub(crate) use keys::{Key, KeyWidth, KeysMut, MAX_STATES, states_in};
pub(crate) use packer::{CHUNK_ROWS, PackedWindow, Packer, PackerOptions, WINDOW_ROWS};
pub(crate) use sample::stretches;

/// The most rows that a reader accepts in one chunk.
pub(crate) const MAX_CHUNK_ROWS: usize = 1 << 22;

/// A way to store the walk between milestones.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Code {
    /// Whichever code suits the rows and the [`Profile`]. No stored chunk has this code.
    #[default]
    Auto,
    /// Huffman-coded phrases, learned from the column. It suits skewed transitions, as in most logs.
    Phrase,
    /// Each block's rank among all walks between its milestones. It is optimal where every allowed step is
    /// about equally likely, as in DNA and constrained codes.
    Counted,
    /// Trees that spend `lg deg` bits on each step. It suits random walks on small graphs whose degrees
    /// differ, and is much the slowest to read.
    Pointwise,
    /// Learned phrases under codes of one width, which vector instructions read. It is several times quicker than
    /// [`Self::Phrase`], and about a third larger.
    Regular,
}

impl Code {
    /// The codes that chunks can have, each at the position of the number that files store for it.
    const STORED: [Self; 4] = [Self::Phrase, Self::Counted, Self::Pointwise, Self::Regular];

    /// The name that flags and options use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Phrase => "phrase",
            Self::Counted => "counted",
            Self::Pointwise => "pointwise",
            Self::Regular => "regular",
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Code {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name("code", name, &[&[Self::Auto], &Self::STORED[..]].concat())
    }
}

/// What writing favours. Files of every profile are read in the same way.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Profile {
    /// The quickest lookups and writes, in larger files.
    Fast,
    /// Files about as small as xz makes, and lookups in a fraction of a microsecond. State columns get the quickest
    /// code where that costs their file at most 3%.
    #[default]
    Balanced,
    /// The smallest files. Lookups take microseconds, and writing is slow.
    Small,
}

impl Profile {
    /// The name that flags and options use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Fast => "fast",
            Self::Balanced => "balanced",
            Self::Small => "small",
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name("profile", name, &[Self::Fast, Self::Balanced, Self::Small])
    }
}

fn by_name<T: Copy + fmt::Display>(what: &str, name: &str, all: &[T]) -> Result<T> {
    let names: Vec<String> = all.iter().map(T::to_string).collect();
    match names.iter().position(|known| known.eq_ignore_ascii_case(name)) {
        Some(position) => Ok(all[position]),
        None => {
            Err(Error::invalid(format_args!("unknown {what} {name:?}; the {what}s are {}", names.join(", "))))
        }
    }
}

/// One chunk as it is stored.
#[derive(Clone, Debug)]
pub(crate) struct Pages {
    pub(crate) rows: usize,
    pub(crate) milestones: Bits,
    pub(crate) blocks: Bits,
}

impl Pages {
    pub(crate) fn byte_len(&self) -> usize {
        self.milestones.bytes().len() + self.blocks.bytes().len()
    }
}

/// Writes chunks against one model.
pub(crate) trait Encoder: Send + Sync {
    fn model(&self) -> Arc<dyn Model>;

    /// Whether the model can store `keys` and still suits them.
    fn suits(&self, keys: &[Key]) -> bool;

    /// About the bits of the pages for the keys that it was trained on, found without encoding them.
    fn bits_for(&self, keys: &[Key]) -> f64;

    /// Whether no code is much quicker to read.
    fn is_quick(&self) -> bool {
        false
    }

    /// Encodes a chunk of at least one row, from keys that the model was trained on or suits.
    fn encode(&self, keys: &[Key]) -> Pages;
}

/// What a code knows of a graph.
pub(crate) trait Model: Send + Sync {
    fn code(&self) -> Code;

    /// One more than the largest key that its chunks can hold.
    fn states(&self) -> usize;

    /// The stored form, which [`read_model`] accepts.
    fn bytes(&self) -> &Bytes;

    /// About how much memory its tables take.
    fn table_bytes(&self) -> usize;

    /// Opens pages from any source. Whatever they hold, reads end and give keys below [`Self::states`].
    fn open(self: Arc<Self>, pages: Pages) -> Result<Arc<dyn Chunk>>;
}

/// Reads the rows of one chunk. Rows count from the chunk's start, and must be within it.
pub(crate) trait Chunk: Send + Sync {
    fn model(&self) -> Arc<dyn Model>;

    fn pages(&self) -> &Pages;

    /// How many bits of the block page say where its blocks start.
    fn offset_bits(&self) -> u64 {
        0
    }

    /// Whether every key fits a byte.
    fn is_narrow(&self) -> bool {
        self.model().states() <= 256
    }

    /// The block that holds a row.
    fn block_of(&self, row: usize) -> usize;

    /// The key of one row. It touches one block and allocates nothing.
    fn get(&self, row: usize) -> Key;

    /// Writes the key of each of `rows` to the same position of `keys`.
    fn take(&self, rows: &[u32], keys: &mut [Key]) {
        iter::zip(rows, keys).for_each(|(&row, key)| *key = self.get(row as usize));
    }

    /// Decodes `rows`, and no block outside them, into `keys` of the same length.
    fn decode(&self, rows: Range<usize>, keys: KeysMut<'_>);
}

impl Code {
    /// The number that files store for this code.
    pub(crate) fn id(self) -> u8 {
        Self::STORED.iter().position(|&code| code == self).expect("models have a stored code") as u8
    }

    pub(crate) fn from_id(id: u8) -> Result<Self> {
        let code = Self::STORED.get(usize::from(id)).copied();
        code.ok_or_else(|| Error::corrupt(format_args!("there is no code {id}")))
    }
}

/// Parses and checks a stored model, which may use the keys of `states` labels.
pub(crate) fn read_model(code: Code, bytes: Bytes, states: usize) -> Result<Arc<dyn Model>> {
    let model: Result<Arc<dyn Model>> = match code {
        Code::Auto => Err(Error::corrupt("it has no code")),
        Code::Phrase => phrase::PhraseModel::read(bytes, states).map(|model| Arc::new(model) as _),
        Code::Counted => counted::CountedModel::read(bytes, states).map(|model| Arc::new(model) as _),
        Code::Pointwise => pointwise::PointwiseModel::read(bytes, states).map(|model| Arc::new(model) as _),
        Code::Regular => regular::RegularModel::read(bytes, states).map(|model| Arc::new(model) as _),
    };
    model.at(|| format!("{code} model"))
}
