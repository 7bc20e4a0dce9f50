//! Questions with conditions, several keys, sessions and kept columns, against brute force.

mod brute;
mod library;
pub(crate) mod random;
