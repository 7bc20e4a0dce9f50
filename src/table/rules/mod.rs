//! Rewrites of logical plans.

pub(crate) mod casts;
mod extremes;
pub(crate) mod inserts;
pub(crate) mod summarize;
