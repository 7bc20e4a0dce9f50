//! `COPY`, `INSERT` and the rewriting of files.

mod common_labels;
mod exec;
mod files;
mod fit;
mod marks;
mod outputs;
mod partition;
mod plan;
mod rewrite;
mod sink;
mod ties;

#[cfg(feature = "cluster")]
pub(crate) use exec::WriteExec;
pub(crate) use marks::{Marks, without_marked};
#[cfg(feature = "cli")]
pub(crate) use plan::refuse_glob;
pub(crate) use plan::write_plan;
pub(crate) use rewrite::{BatchEdit, Rewrite, Rewriter, scan_of};
pub(crate) use sink::Sink;
pub(crate) use ties::TieCounter;
