//! A state column as walk pages.

mod pages;
mod reader;
mod tally;
mod verify;
pub(crate) mod writer;
