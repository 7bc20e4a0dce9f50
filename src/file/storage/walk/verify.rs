//! Compares the rows in walk pages with what the file records of them.

use arrow::datatypes::Field;

use super::tally::count_keys;
use crate::code::{Key, TableBudget};
use crate::error::{Result, check};
use crate::file::layout::page::Page;
use crate::file::layout::parts::WalkPart;
use crate::file::storage::loaded::LoadedPages;

pub(super) fn verify(
    part: &WalkPart,
    field: &Field,
    load: &dyn Fn(Vec<Page>) -> Result<LoadedPages>,
) -> Result<()> {
    part.parse_labels(&mut load(vec![part.labels])?, field.data_type())?;
    let mut budget = TableBudget::new(part.walk.stored_bytes);
    for (index, &(_, page)) in part.walk.models.iter().enumerate().filter(|_| part.dependence.is_none()) {
        budget.spend(part.parse_model(&mut load(vec![page])?, index)?.as_ref())?;
    }

    let mut totals = vec![0; part.states];
    let mut held = Vec::new();
    let has_presence = part.parse_presence(&mut load(Vec::from_iter(part.presence))?, |_, keys| {
        held.push(digest(keys.iter().copied()));
    })?;
    for (index, chunk) in part.chunks().iter().enumerate() {
        let rows = chunk.rows.clone().into();
        let chunks = part.parse_chunks(&mut load(part.pages_of(&rows))?, &rows)?;
        let counts = count_keys(&chunks.gather_as::<Key>(rows.ranges()).0);
        let found = (0..).zip(&counts).filter(|(_, count)| **count > 0).map(|(key, _)| key);
        check!(
            !has_presence || held[index] == digest(found),
            "chunk {index}: its states are not those on record"
        );
        totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count as usize);
    }
    let counts = part.parse_counts(&mut load(Vec::from_iter(part.counts))?)?;
    check!(counts.is_none_or(|counts| *counts == totals), "counts: they are not those of the rows");
    Ok(())
}

/// Chunks are compared with the presence page by a hash of their keys, which bounds the memory used.
fn digest(keys: impl Iterator<Item = u32>) -> u32 {
    crc32fast::hash(&keys.flat_map(u32::to_le_bytes).collect::<Vec<_>>())
}
