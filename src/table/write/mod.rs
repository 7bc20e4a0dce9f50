//! `COPY`, `INSERT` and the rewriting of files.

mod exec;
mod files;
mod fit;
mod outputs;
mod partition;
mod plan;
#[cfg(feature = "cli")]
mod rewrite;
mod sink;

#[cfg(feature = "cluster")]
pub(crate) use exec::WriteExec;
pub(crate) use plan::write_plan;
pub(crate) use sink::Sink;
#[cfg(feature = "cli")]
pub(crate) use {
    plan::{ascending_columns, refuse_glob},
    rewrite::rewrite,
};
