//! `COPY` and `INSERT`.

mod exec;
mod fit;
mod outputs;
mod partition;
mod plan;
mod sink;
mod sorter;

#[cfg(feature = "cluster")]
pub(crate) use exec::WriteExec;
pub(crate) use plan::write_plan;
pub(crate) use sink::Sink;
#[cfg(feature = "cli")]
pub(crate) use {
    plan::{ascending_columns, refuse_glob},
    sink::store_all,
    sorter::Sorter,
};
