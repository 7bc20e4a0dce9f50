//! Sorts one batch: first its pieces by entity, and then each entity's rows. Ties keep their order.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{cast, take, take_arrays};
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, SortField};

use super::rows::{ASCENDING, Rows, comparator};
use crate::error::Result;

/// The bits that one pass of the radix sort handles.
const DIGIT_BITS: u32 = 11;

/// The rows by entity, and then by the columns at `order`.
pub(super) fn arrange(mut rows: Rows, order: &[usize]) -> Result<Rows> {
    let Groups { pieces, starts } = Groups::of(&rows.entities)?;
    if !pieces.is_sorted() {
        let (mut positions, mut ends) = (Vec::with_capacity(rows.len()), Vec::with_capacity(starts.len()));
        for (group, &start) in starts.iter().enumerate() {
            for &piece in
                &pieces[start as usize..starts.get(group + 1).map_or(pieces.len(), |&end| end as usize)]
            {
                positions.extend(rows.span(piece as usize).map(|row| row as u32));
            }
            ends.push(positions.len() as u32);
        }
        let firsts = UInt32Array::from_iter_values(starts.iter().map(|&start| pieces[start as usize]));
        rows = Rows {
            entities: take(&rows.entities, &firsts, None)?,
            ends: ends.into(),
            columns: take_arrays(&rows.columns, &UInt32Array::from(positions), None)?,
        };
    }
    if let Some(positions) = order_within(&rows, order)? {
        rows.columns = take_arrays(&rows.columns, &UInt32Array::from(positions), None)?;
    }
    Ok(rows)
}

/// Positions in an array, sorted by their values.
pub(super) struct Groups {
    pieces: Vec<u32>,
    /// Where in `pieces` each distinct value starts.
    starts: Vec<u32>,
}

impl Groups {
    pub(super) fn of(values: &ArrayRef) -> Result<Self> {
        if let Some(numbers) = integers(values)? {
            let (least, most) = numbers.iter().fold((i64::MAX, i64::MIN), |(a, b), &n| (a.min(n), b.max(n)));
            if let Ok(range) = u32::try_from(most.abs_diff(least)) {
                let entries = (0..).zip(&numbers).map(|(position, n)| n.abs_diff(least) << 32 | position);
                let sorted = radix_sort(entries.collect(), u32::BITS - range.leading_zeros());
                return Ok(Self::new(&sorted, |entry| *entry as u32, |a, b| a >> 32 == b >> 32));
            }
        }
        let field = SortField::new_with_options(values.data_type().clone(), ASCENDING);
        let rows = RowConverter::new(vec![field])?.convert_columns(&[Arc::clone(values)])?;
        // Most comparisons are settled by the first bytes, without a look at the rest.
        let prefix = |bytes: &[u8]| {
            let mut first = [0; 16];
            first.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
            u128::from_be_bytes(first)
        };
        let mut sorted: Vec<(u128, u32)> =
            (0..).zip(&rows).map(|(at, row)| (prefix(row.data()), at)).collect();
        let compare = |a: &(u128, u32), b: &(u128, u32)| {
            a.0.cmp(&b.0).then_with(|| rows.row(a.1 as usize).cmp(&rows.row(b.1 as usize)))
        };
        sorted.sort_by(compare);
        Ok(Self::new(&sorted, |entry| entry.1, |a, b| compare(a, b).is_eq()))
    }

    fn new<T>(sorted: &[T], position: impl Fn(&T) -> u32, are_equal: impl Fn(&T, &T) -> bool) -> Self {
        let starts = (0..sorted.len()).filter(|&at| at == 0 || !are_equal(&sorted[at - 1], &sorted[at]));
        Self { pieces: sorted.iter().map(position).collect(), starts: starts.map(|at| at as u32).collect() }
    }

    pub(super) fn are_distinct(&self) -> bool {
        self.starts.len() == self.pieces.len()
    }
}

/// The values as integers in the same order, if they are integers or times and none is NULL.
fn integers(values: &ArrayRef) -> Result<Option<ScalarBuffer<i64>>> {
    use DataType::*;
    let wide = match values.data_type() {
        _ if values.null_count() > 0 => return Ok(None),
        Int64 | Timestamp(..) | Date64 | Time64(_) | Duration(_) => Arc::clone(values),
        other if other.is_integer() || matches!(other, Date32 | Time32(_)) => cast(values, &Int64)?,
        _ => return Ok(None),
    };
    let data = wide.to_data();
    Ok((wide.null_count() == 0)
        .then(|| ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())))
}

/// A stable sort by the `bits` bits above the low 32.
fn radix_sort(mut entries: Vec<u64>, bits: u32) -> Vec<u64> {
    if entries.len() < 1 << DIGIT_BITS || entries.is_sorted() {
        entries.sort_unstable();
        return entries;
    }
    let mut spare = vec![0; entries.len()];
    for shift in (32..32 + bits).step_by(DIGIT_BITS as usize) {
        let digit = |entry: u64| (entry >> shift) as usize % (1 << DIGIT_BITS);
        let mut next = [0u32; 1 << DIGIT_BITS];
        entries.iter().for_each(|&entry| next[digit(entry)] += 1);
        next.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        for &entry in &entries {
            let slot = &mut next[digit(entry)];
            spare[*slot as usize] = entry;
            *slot += 1;
        }
        std::mem::swap(&mut entries, &mut spare);
    }
    entries
}

/// Compares a row of one batch with a row of another, by the columns at `order`.
pub(super) fn row_order(
    a: &Rows,
    b: &Rows,
    order: &[usize],
) -> Result<impl Fn(usize, usize) -> Ordering + use<>> {
    let columns = order.iter().map(|&column| comparator(&a.columns[column], &b.columns[column]));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    Ok(move |a, b| {
        columns.iter().map(|compare| compare(a, b)).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    })
}

/// The rows in the order that sorts each piece by the columns at `order`, unless that is the one that they have.
pub(super) fn order_within(rows: &Rows, order: &[usize]) -> Result<Option<Vec<u32>>> {
    match order {
        [] => Ok(None),
        &[column] if let Some(times) = integers(&rows.columns[column])? => {
            Ok(sort_pieces(rows, |a, b| times[a].cmp(&times[b])))
        }
        _ => Ok(sort_pieces(rows, row_order(rows, rows, order)?)),
    }
}

fn sort_pieces(rows: &Rows, compare: impl Fn(usize, usize) -> Ordering) -> Option<Vec<u32>> {
    let mut positions = None;
    for span in
        rows.spans().filter(|span| (span.start + 1..span.end).any(|row| compare(row - 1, row).is_gt()))
    {
        let all = positions.get_or_insert_with(|| Vec::from_iter(0..rows.len() as u32));
        all[span].sort_by(|&a, &b| compare(a as usize, b as usize));
    }
    positions
}
