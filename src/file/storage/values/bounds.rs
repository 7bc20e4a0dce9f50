//! The page that has the least and the greatest value of each zone of a part, and the number of its NULLs.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt64Array};
use arrow::datatypes::Field;

use super::list::{List, ListBuilder};
use super::stream::{put_integers, read_integers};
use super::words::ValueForm;
use crate::array::value_type;
use crate::code::MAX_CHUNK_ROWS;
use crate::error::{Place, Result, check};
use crate::file::layout::page::Page;
use crate::file::storage::loaded::LoadedPages;
use crate::file::storage::zones::Zones;
use crate::succinct::Fields;

/// A longer string is not kept as a bound.
const BOUND_BYTES: usize = 256;
/// Nor is any, once a page has this many bytes of them.
const PAGE_BYTES: usize = 16 << 20;

pub(crate) struct BoundsBuilder {
    form: ValueForm,
    least: ListBuilder,
    greatest: ListBuilder,
    nulls: Vec<usize>,
}

impl BoundsBuilder {
    pub(crate) fn new(form: ValueForm) -> Self {
        Self { form, least: ListBuilder::new(form), greatest: ListBuilder::new(form), nulls: Vec::new() }
    }

    /// Adds a zone, given its words or just those at its extremes. The words of floats have no order, so those get no bounds.
    pub(crate) fn push(&mut self, words: &[i64], nulls: usize) {
        let words = if self.form == ValueForm::Integer { words } else { &[] };
        self.least.push(words.iter().min().copied());
        self.greatest.push(words.iter().max().copied());
        self.nulls.push(nulls);
    }

    pub(crate) fn push_strings(&mut self, strings: &[&[u8]], nulls: usize) {
        for (list, bound) in
            [(&mut self.least, strings.iter().min()), (&mut self.greatest, strings.iter().max())]
        {
            list.push_string(
                bound.copied().filter(|bound| bound.len() <= BOUND_BYTES && list.string_bytes() < PAGE_BYTES),
            );
        }
        self.nulls.push(nulls);
    }

    pub(crate) fn finish(self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        put_integers(&mut out, self.nulls)?;
        [self.least, self.greatest].into_iter().try_for_each(|list| list.write(&mut out))?;
        Ok(out)
    }
}

/// The zones of a loaded page of bounds, which have these rows.
pub(crate) fn parse_bounds(
    loaded: &mut LoadedPages,
    page: Page,
    field: &Field,
    rows: impl Iterator<Item = Range<usize>>,
) -> Result<Zones> {
    let zones = loaded.parse(page, |bytes| {
        let mut fields = Fields::new(bytes);
        let data_type = value_type(field.data_type());
        let rows = Arc::<[_]>::from_iter(rows);
        let nulls = read_integers(&mut fields, rows.len(), MAX_CHUNK_ROWS + 1)?;
        check!(nulls.len() == rows.len(), "there are {}, not {}", nulls.len(), rows.len());
        let mut bounds = || -> Result<ArrayRef> {
            let list = List::read(&mut fields, data_type, rows.len())?;
            check!(
                list.longest <= BOUND_BYTES
                    || list.nulls.as_ref().is_some_and(|nulls| nulls.null_count() == rows.len()),
                "one is too long"
            );
            // A NULL of a fixed size takes that size too.
            let data_type =
                if list.longest > BOUND_BYTES { &arrow::datatypes::DataType::Null } else { data_type };
            list.values(list.words.clone(), list.nulls.clone(), data_type)
        };
        let least = bounds()?;
        let greatest = bounds()?;
        fields.finish()?;
        let weight = 24 * rows.len() + least.get_buffer_memory_size() + greatest.get_buffer_memory_size();
        let nulls = UInt64Array::from_iter_values(nulls.into_iter().map(u64::from));
        Ok((Zones { rows, least, greatest, nulls, exact: true }, weight))
    });
    zones.at(|| "bounds")
}
