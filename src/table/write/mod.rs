//! `COPY` and `INSERT`.

mod exec;
mod fit;
mod outputs;
mod partition;
mod plan;
mod sink;

#[cfg(feature = "cluster")]
pub(crate) use exec::WriteExec;
#[cfg(feature = "cli")]
pub(crate) use plan::refuse_glob;
pub(crate) use plan::write_plan;
pub(crate) use sink::Sink;
