//! A column that another state column determines, or nearly: a map over that column's keys, and some exceptions.
//!
//! Readers see its parent's chunks through the map, so it is a state column like any other.

pub(super) mod mapped;
pub(crate) mod writer;
