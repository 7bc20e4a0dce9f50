//! A state column as walk pages.

pub(crate) mod reader;
pub(crate) mod tally;
