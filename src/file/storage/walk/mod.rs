//! A state column as walk pages.

pub(crate) mod dependent;
pub(crate) mod entropy;
mod pages;
mod reader;
mod rivals;
mod shelf;
mod tally;
mod verify;
mod window;
pub(crate) mod writer;
