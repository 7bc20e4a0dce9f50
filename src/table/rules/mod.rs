//! Rewrites of logical plans.

pub(crate) mod copies;
mod extremes;
pub(crate) mod summarize;
