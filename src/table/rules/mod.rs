//! Rewrites of logical plans.

pub(crate) mod counts;
