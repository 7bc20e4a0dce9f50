//! How the columns of a file are stored, as its footer tells.

use crate::code::Code;
use crate::file::layout::footer::Footer;
use crate::file::layout::parts::WalkPart;
use crate::file::storage::part_reader::PartReader;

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
    /// Whether any of its rows are in Parquet, or in any other storage than walk pages of its own.
    /// [`Self::storages`] says which.
    pub parquet: bool,
    /// Its storages, each with its first row. There are several if later rows did not suit the first.
    pub storages: Vec<(Storage, usize)>,
    /// The column that determines it, or whose runs it shares.
    pub depends_on: Option<String>,
}

/// A way to store a column.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Storage {
    /// Walk pages, for states.
    Walk,
    /// A map over the states of another column, and the rows that are exceptions.
    Dependent,
    /// Runs of one value, or of equal steps.
    Runs,
    /// Small pages of numbers or times.
    Numbers,
    /// Parquet.
    Parquet,
}

impl Storage {
    /// The name that `walkstore inspect` shows.
    pub fn name(self) -> &'static str {
        match self {
            Self::Walk => "walk",
            Self::Dependent => "dependent",
            Self::Runs => "runs",
            Self::Numbers => "numbers",
            Self::Parquet => "parquet",
        }
    }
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
    pub(crate) fn new(footer: &Footer, position: usize) -> Self {
        let column = &footer.columns[position];
        let name = |column: usize| footer.schema.field(column).name().clone();
        let parent = column.walk.as_ref().and_then(|part| Some(part.dependence.as_ref()?.parent));
        let mut sharers =
            column.runs.iter().flat_map(|part| &part.chunks).filter_map(|chunk| chunk.shared_with);
        let storages = [
            column
                .walk
                .as_ref()
                .map(|_| (if parent.is_some() { Storage::Dependent } else { Storage::Walk }, 0)),
            column.runs.as_ref().map(|part| (Storage::Runs, part.rows().start)),
            column.numbers.as_ref().map(|part| (Storage::Numbers, part.rows().start)),
            column.parquet.as_ref().map(|part| (Storage::Parquet, part.rows().start)),
        ];
        Self {
            name: name(position),
            bytes: column.pages().iter().fold(0, |sum, page| page.len.saturating_add(sum)),
            walk: column
                .walk
                .as_ref()
                .filter(|_| parent.is_none())
                .map(|walk| WalkInfo::new(walk, column.walk_rows())),
            parquet: !column.is_keyed() || parent.is_some(),
            storages: storages.into_iter().flatten().collect(),
            depends_on: parent.or_else(|| sharers.find(|&other| other != position)).map(name),
        }
    }
}

impl WalkInfo {
    fn new(walk: &WalkPart, rows: usize) -> Self {
        let mut codes = Vec::new();
        for &(code, _) in &walk.walk.models {
            if !codes.contains(&code) {
                codes.push(code);
            }
        }
        Self {
            rows,
            states: walk.states,
            codes,
            chunks: walk.chunks().len(),
            label_bytes: walk.labels.len,
            model_bytes: walk.walk.models.iter().map(|(_, page)| page.len).sum(),
            milestone_bits: walk.chunks().iter().map(|chunk| chunk.milestone_bits).sum(),
            block_bits: walk.chunks().iter().map(|chunk| chunk.block_bits).sum(),
            offset_bits: walk.chunks().iter().map(|chunk| chunk.offset_bits).sum(),
        }
    }
}
