//! A directory's log of commits. `docs/format.md` specifies its bytes, and `docs/architecture.md` its protocol.
//!
//! Each commit holds the table's whole state. So a reader needs only the newest, and once the older ones are deleted
//! no trace is left of the files that they had.

mod bytes;
mod commit;
mod ids;
mod log;

pub use commit::{ChangeRecord, Operation};
pub(crate) use commit::{
    Commit, Declaration, FileEntry, OpenWrite, RemovedFile, WrittenFile, random_id, tag_of,
};
pub(crate) use log::{CommitLog, Head, STAMP, nearest_head, root_of_commit};
