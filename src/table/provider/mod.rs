//! Tables as DataFusion knows them.

pub(crate) mod factory;
pub(crate) mod format;
pub(crate) mod table;
