//! A *group*: the rows of numbers that are read and checked together. It has their NULLs, and their pages.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, NullBuffer};
use bytes::Bytes;

use crate::error::{Result, check};
use crate::file::storage::values::nulls::{put_nulls, read_nulls};
use crate::succinct::{Fields, PutFields};

/// The values in a full page, which is the most that a lookup decodes. NULLs are not among them.
pub(super) const PAGE_VALUES: usize = 1 << 10;

/// The lengths of the pages for this many values.
pub(super) fn page_lens(values: usize) -> impl Iterator<Item = usize> {
    (0..values).step_by(PAGE_VALUES).map(move |start| PAGE_VALUES.min(values - start))
}

pub(super) fn write_group(valid: &BooleanBuffer, pages: &[Vec<u8>]) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    put_nulls(&mut out, valid)?;
    pages.iter().for_each(|page| out.put_string(page));
    Ok(out)
}

pub(super) struct NumberGroup {
    pub(super) nulls: Option<NullBuffer>,
    pub(super) values: usize,
    /// Each page and all that follows it, which saves pco from copying it.
    pub(super) pages: Vec<Bytes>,
}

impl NumberGroup {
    pub(super) fn read(bytes: Bytes, rows: usize) -> Result<Self> {
        let mut fields = Fields::new(bytes.clone());
        let nulls = read_nulls(&mut fields, rows)?;
        let values = rows - nulls.as_ref().map_or(0, NullBuffer::null_count);
        let mut pages = Vec::new();
        for _ in page_lens(values) {
            let page = fields.string()?;
            pages.push(bytes.slice(bytes.len() - fields.left() - page.len()..));
        }
        check!(fields.left() == 0, "it has bytes after its pages");
        Ok(Self { nulls, values, pages })
    }

    /// How many of some of its rows are not NULL.
    pub(super) fn values_in(&self, rows: Range<usize>) -> usize {
        let count = |nulls: &NullBuffer| nulls.buffer().count_set_bits_offset(rows.start, rows.len());
        self.nulls.as_ref().map_or(rows.len(), count)
    }
}
