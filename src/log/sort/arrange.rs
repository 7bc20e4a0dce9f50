//! Sorts one batch: first its pieces by entity, and then each entity's rows.

use std::cmp::Ordering;

use arrow::array::UInt32Array;
use arrow::compute::take_arrays;

use super::groups::{ValueGroups, integers};
use super::rows::{EntityRows, compare_rows};
use crate::error::Result;

/// The rows by entity, and then by the columns at `order`.
pub(super) fn arrange(mut rows: EntityRows, order: &[usize]) -> Result<EntityRows> {
    let groups = ValueGroups::of(&rows.entities)?;
    if !(groups.positions.is_sorted() && groups.are_distinct()) {
        let mut positions = Vec::with_capacity(rows.len());
        let mut ends = Vec::new();
        for pieces in groups.iter() {
            for &piece in pieces {
                positions.extend(rows.span(piece as usize).map(|row| row as u32));
            }
            ends.push(positions.len() as u32);
        }
        let firsts = UInt32Array::from_iter_values(groups.iter().map(|pieces| pieces[0]));
        rows = EntityRows {
            entities: take_arrays(&rows.entities, &firsts, None)?,
            ends: ends.into(),
            columns: take_arrays(&rows.columns, &UInt32Array::from(positions), None)?,
        };
    }
    if let Some(positions) = order_within(&rows, order)? {
        rows.columns = take_arrays(&rows.columns, &UInt32Array::from(positions), None)?;
    }
    Ok(rows)
}

/// The rows in the order that sorts each piece by the columns at `order`, unless that is the one that they have.
pub(in crate::log) fn order_within(rows: &EntityRows, order: &[usize]) -> Result<Option<Vec<u32>>> {
    match &rows.columns_at(order)[..] {
        [] => Ok(None),
        [column] if let Some(times) = integers(column)? => {
            Ok(sort_pieces(rows, |a, b| times[a].cmp(&times[b])))
        }
        columns => Ok(sort_pieces(rows, compare_rows(columns, columns)?)),
    }
}

fn sort_pieces(rows: &EntityRows, compare: impl Fn(usize, usize) -> Ordering) -> Option<Vec<u32>> {
    let mut positions = None;
    for span in
        rows.spans().filter(|span| (span.start + 1..span.end).any(|row| compare(row - 1, row).is_gt()))
    {
        let all = positions.get_or_insert_with(|| Vec::from_iter(0..rows.len() as u32));
        all[span].sort_by(|&a, &b| compare(a as usize, b as usize));
    }
    positions
}
