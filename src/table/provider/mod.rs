//! Tables as DataFusion knows them.

pub(crate) mod declared_log;
pub(crate) mod factory;
mod file_source;
pub(crate) mod format;
mod listed;
pub(crate) mod plan;
mod statements;
pub(crate) mod table;
