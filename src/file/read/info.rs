//! How the columns of a file are stored, as its footer tells.

use crate::code::Code;
use crate::file::layout::footer::{Column, WalkPart};

/// How one column is stored.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ColumnInfo {
    /// The column's name.
    pub name: String,
    /// The bytes of all its pages.
    pub bytes: u64,
    /// Its walk pages, if it has any.
    pub walk: Option<WalkInfo>,
    /// Whether it is stored in Parquet. If it has walk pages too, they hold the leading rows, which were
    /// written before the column stopped looking like a state column.
    pub parquet: bool,
}

/// The walk pages of one column.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WalkInfo {
    /// The rows that they hold.
    pub rows: usize,
    /// The number of states, counting NULL.
    pub states: usize,
    /// The codes of the chunks, each once, in order of first use.
    pub codes: Vec<Code>,
    /// The number of chunks.
    pub chunks: usize,
    /// The bytes of the labels.
    pub label_bytes: u64,
    /// The bytes of all models.
    pub model_bytes: u64,
    /// The bits of all milestone pages, before each is rounded up to bytes.
    pub milestone_bits: u64,
    /// The bits of all block pages, before each is rounded up to bytes.
    pub block_bits: u64,
    /// The part of [`Self::block_bits`] that says where blocks start.
    pub offset_bits: u64,
}

impl ColumnInfo {
    pub(crate) fn new(name: &str, column: &Column) -> Self {
        Self {
            name: name.to_owned(),
            bytes: column.pages().fold(0, |sum, page| page.len.saturating_add(sum)),
            walk: column.walk.as_ref().map(|walk| WalkInfo::new(walk, column.walk_rows())),
            parquet: column.parquet.is_some(),
        }
    }
}

impl WalkInfo {
    fn new(walk: &WalkPart, rows: usize) -> Self {
        let mut codes = Vec::new();
        for &(code, _) in &walk.models {
            if !codes.contains(&code) {
                codes.push(code);
            }
        }
        Self {
            rows,
            states: walk.states,
            codes,
            chunks: walk.chunks.len(),
            label_bytes: walk.labels.len,
            model_bytes: walk.models.iter().map(|(_, page)| page.len).sum(),
            milestone_bits: walk.chunks.iter().map(|chunk| chunk.milestone_bits).sum(),
            block_bits: walk.chunks.iter().map(|chunk| chunk.block_bits).sum(),
            offset_bits: walk.chunks.iter().map(|chunk| chunk.offset_bits).sum(),
        }
    }
}
