//! Sorts positions by their values, and finds those whose values are equal.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, SortField};

use super::rows::ASCENDING;
use crate::error::Result;

/// The bits that one pass of the radix sort handles.
const DIGIT_BITS: u32 = 11;

pub(in crate::log) struct ValueGroups {
    /// In order of their values. Equal ones keep their own order.
    pub(super) positions: Vec<u32>,
    /// Where in `positions` each distinct value starts.
    starts: Vec<u32>,
}

impl ValueGroups {
    /// Groups the rows of some columns. No columns count as one row.
    pub(in crate::log) fn of(columns: &[ArrayRef]) -> Result<Self> {
        let Some((first, others)) = columns.split_first() else {
            return Ok(Self { positions: vec![0], starts: vec![0] });
        };
        others.iter().try_fold(Self::of_one(first)?, |groups, column| {
            // Two ranks make one integer, which sorts as the two values do.
            let next = Self::of_one(column)?;
            let count = next.starts.len() as i64;
            let pairs =
                groups.ranks().into_iter().zip(next.ranks()).map(|(major, minor)| major * count + minor);
            Self::of_one(&(Arc::new(Int64Array::from_iter_values(pairs)) as ArrayRef))
        })
    }

    fn of_one(values: &ArrayRef) -> Result<Self> {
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
        Self {
            positions: sorted.iter().map(position).collect(),
            starts: starts.map(|at| at as u32).collect(),
        }
    }

    /// The positions that have each value, from the least value to the greatest.
    pub(super) fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let ends = self.starts.iter().skip(1).map(|&end| end as usize).chain([self.positions.len()]);
        self.starts.iter().zip(ends).map(|(&start, end)| &self.positions[start as usize..end])
    }

    /// For each position, how many distinct values are less than its own.
    fn ranks(&self) -> Vec<i64> {
        let mut ranks = vec![0; self.positions.len()];
        for (rank, group) in (0..).zip(self.iter()) {
            group.iter().for_each(|&position| ranks[position as usize] = rank);
        }
        ranks
    }

    pub(in crate::log) fn are_distinct(&self) -> bool {
        self.starts.len() == self.positions.len()
    }
}

/// The values as integers in the same order, if they are integers or times and none is NULL.
pub(super) fn integers(values: &ArrayRef) -> Result<Option<ScalarBuffer<i64>>> {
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
