//! What the bytes of a file mean.

mod entries;
pub(crate) mod footer;
pub(crate) mod limits;
pub(crate) mod log;
pub(crate) mod page;
pub(crate) mod parts;
pub(crate) mod rows;
pub(crate) mod schema;
