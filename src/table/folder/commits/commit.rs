//! What one commit says. Its paths start at the table's directory.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::SystemTime;

use arrow::datatypes::SchemaRef;
use object_store::ObjectMeta;

use crate::file::LogKeys;
use crate::table::folder::outline::Outline;
use crate::table::folder::period::Period;
use crate::table::folder::table_file::FilePlace;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Commit {
    /// Uploads carry this. It changes when files are removed by hand, since those count again if they are put back.
    pub(crate) stamp: u64,
    /// The least numbers that no `part` file and no `merged` file has had.
    pub(crate) next_part: u64,
    pub(crate) next_merged: u64,
    pub(crate) period: Option<Period>,
    pub(crate) declaration: Option<Declaration>,
    pub(crate) files: Vec<FileEntry>,
    /// The files that are no longer the table's, but may still be there.
    pub(crate) removed: Vec<RemovedFile>,
    pub(crate) writes: Vec<OpenWrite>,
    /// The ids of the last appends that had one, and the commit and the random id that name the file of all others.
    pub(crate) recent_ids: Vec<String>,
    pub(crate) older_ids: Option<(u64, u64)>,
    /// The last changes, from the oldest.
    pub(crate) history: Vec<ChangeRecord>,
}

/// What a table is, where its files no longer show that: after a column was widened, or the files that had it went.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Declaration {
    pub(crate) schema: SchemaRef,
    pub(crate) log: Option<LogKeys>,
    pub(crate) partitions: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FileEntry {
    pub(crate) path: String,
    pub(crate) bytes: u64,
    /// While the store gives this tag, the file need not be opened to know that nobody has replaced it.
    pub(crate) tag: String,
    pub(crate) place: FilePlace,
    pub(crate) outline: Arc<Outline>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RemovedFile {
    pub(crate) path: String,
    pub(crate) bytes: u64,
    pub(crate) tag: String,
    pub(crate) checksum: u32,
}

/// A write that has been given names for its files, and has not committed them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct OpenWrite {
    pub(crate) id: u64,
    /// Whether it can no longer commit them. If its writer lives, it starts again under new names.
    pub(crate) is_revoked: bool,
    pub(crate) files: Vec<WrittenFile>,
}

/// It has no folder, since that of a killed writer stays for good, and a folder's name holds a user's value.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct WrittenFile {
    pub(crate) name: String,
    pub(crate) bytes: u64,
    pub(crate) checksum: u32,
}

/// A kind of change to a table.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Operation {
    /// `append`, `COPY` or `INSERT`.
    Append,
    /// `compact`.
    Compact,
    /// `DELETE` or `TRUNCATE`.
    Delete,
    /// `UPDATE`.
    Update,
}

impl Operation {
    pub(super) const ALL: [Self; 4] = [Self::Append, Self::Compact, Self::Delete, Self::Update];

    /// Its name in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Append => "append",
            Self::Compact => "compact",
            Self::Delete => "delete",
            Self::Update => "update",
        }
    }

    /// Whether no file may be left with the values that it removes.
    pub(crate) fn erases(self) -> bool {
        matches!(self, Self::Delete | Self::Update)
    }
}

/// What one change did.
#[derive(Clone, Debug, PartialEq)]
pub struct ChangeRecord {
    /// The number of its commit.
    pub commit: u64,
    /// When it was made, in seconds since 1970.
    pub time: u64,
    /// What made it.
    pub operation: Operation,
    /// The id that an append was given.
    pub id: Option<String>,
    /// How many files it added.
    pub files_added: u64,
    /// How many files it removed.
    pub files_removed: u64,
    /// The rows of the files that it added.
    pub rows_added: u64,
    /// The rows of the files that it removed.
    pub rows_removed: u64,
}

pub(crate) fn random_id() -> u64 {
    // A forked process has its parent's random state.
    RandomState::new().hash_one((std::process::id(), SystemTime::now()))
}

/// What tells one version of an object from the next. Stores quote a tag in some answers and not in others.
pub(crate) fn tag_of(object: &ObjectMeta) -> String {
    match &object.e_tag {
        Some(tag) => tag.trim_matches('"').to_owned(),
        None => object.last_modified.timestamp_micros().to_string(),
    }
}
