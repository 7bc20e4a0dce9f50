//! Rewrites of logical plans.

pub(crate) mod casts;
pub(crate) mod counts;
mod extremes;
pub(crate) mod inserts;
