//! Compact structures over integers and bytes. Nothing here knows of states or rows.

mod bits;
mod divisor;
mod dpt;
mod offsets;
mod predecessor;
mod squeeze;
mod stream;
mod varint;

pub(crate) use bits::{BitWriter, Bits, PEEK_BITS, bit_width, peek, read_wide};
pub(crate) use divisor::{Divisor, div_rem_by};
pub(crate) use dpt::Dpt;
pub(crate) use offsets::OffsetIndex;
pub(crate) use predecessor::Predecessor;
pub(crate) use squeeze::{compress, decompress, squeeze, unsqueeze};
pub(crate) use stream::BitReader;
pub(crate) use varint::{Fields, PutFields};
