//! Rows of a column as a file has them: a few values, and the rows that each one stands for.

use std::iter::repeat_n;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{SchemaRef, UInt8Type, UInt16Type, UInt32Type};

use super::gather::gather;
use super::key_set::KeySet;
use super::keys::Keys;
use crate::error::Result;

/// Work on its `values` is done once for all the rows that share each.
#[derive(Clone, Debug)]
pub(crate) struct Coded {
    pub(crate) values: ArrayRef,
    pub(crate) layout: Coding,
}

#[derive(Clone, Debug)]
pub(crate) enum Coding {
    /// Each row has a value of its own.
    Rows,
    /// Each row has the value at its key. Some values may have no row.
    Keys(Keys),
    /// Each value has the rows up to its end, which are at least one.
    Runs(ScalarBuffer<u32>),
}

/// Columns of the same rows, which are at least one.
#[derive(Clone, Debug)]
pub(crate) struct CodedBatch {
    pub(crate) columns: Vec<Coded>,
    pub(crate) rows: usize,
}

impl CodedBatch {
    pub(crate) fn expand(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        let columns = self.columns.iter().map(Coded::expand).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
    }
}

impl From<ArrayRef> for Coded {
    fn from(values: ArrayRef) -> Self {
        Self { values, layout: Coding::Rows }
    }
}

/// The lengths of runs with these ends.
pub(crate) fn lengths(ends: &[u32]) -> impl Iterator<Item = usize> {
    ends.iter().scan(0, |start, &end| Some((end - std::mem::replace(start, end)) as usize))
}

impl Coded {
    pub(crate) fn len(&self) -> usize {
        match &self.layout {
            Coding::Rows => self.values.len(),
            Coding::Keys(keys) => keys.len(),
            Coding::Runs(ends) => ends.last().map_or(0, |&end| end as usize),
        }
    }

    /// Removes and returns the rows from `at` on. It must leave some, and find some.
    pub(crate) fn split_off(&mut self, at: usize) -> Self {
        let all = Arc::clone(&self.values);
        let from = |first: usize| all.slice(first, all.len() - first);
        match &mut self.layout {
            Coding::Rows => {
                self.values = all.slice(0, at);
                from(at).into()
            }
            Coding::Keys(keys) => {
                let front = keys.split_to(at);
                Self { values: all, layout: Coding::Keys(std::mem::replace(keys, front)) }
            }
            Coding::Runs(ends) => {
                let at = at as u32;
                let last = ends.partition_point(|&end| end < at);
                let next = ends.partition_point(|&end| end <= at);
                let rest = Coding::Runs(ends[next..].iter().map(|end| end - at).collect());
                *ends = ends[..last].iter().copied().chain([at]).collect();
                self.values = all.slice(0, last + 1);
                Self { values: from(next), layout: rest }
            }
        }
    }

    /// The value of each row.
    pub(crate) fn expand(&self) -> Result<ArrayRef> {
        match (&self.layout, self.values.as_boolean_opt()) {
            (Coding::Rows, _) => Ok(Arc::clone(&self.values)),
            (Coding::Runs(_), _) if self.values.len() == self.len() => Ok(Arc::clone(&self.values)),
            (_, Some(flags)) => {
                let nulls = flags.nulls().map(|nulls| NullBuffer::new(self.spread(nulls.inner())));
                Ok(Arc::new(BooleanArray::new(self.spread(flags.values()), nulls)))
            }
            (Coding::Keys(Keys::Narrow(keys)), _) => gather::<UInt8Type>(&self.values, keys.clone()),
            (Coding::Keys(Keys::Wide(keys)), _) => gather::<UInt16Type>(&self.values, keys.clone()),
            (Coding::Runs(ends), _) => {
                let mut runs = Vec::with_capacity(self.len());
                (0..).zip(lengths(ends)).for_each(|(run, len)| runs.extend(repeat_n(run, len)));
                gather::<UInt32Type>(&self.values, runs.into())
            }
        }
    }

    /// A bit for each row, from one for each value.
    pub(crate) fn spread(&self, bits: &BooleanBuffer) -> BooleanBuffer {
        match &self.layout {
            Coding::Rows => bits.clone(),
            Coding::Keys(keys) => keys.within(&KeySet::new(&Vec::from_iter(bits))),
            Coding::Runs(ends) => spread_over_runs(bits, ends),
        }
    }
}

/// Marks each row at which the bit changes, and then adds those up. Runs are short, and this takes no branch for each.
fn spread_over_runs(bits: &BooleanBuffer, ends: &[u32]) -> BooleanBuffer {
    let len = ends.last().map_or(0, |&end| end as usize);
    let mut words = vec![0u64; len.div_ceil(64)];
    let mut before = false;
    for (start, bit) in [0].iter().chain(ends).zip(bits) {
        words[*start as usize / 64] ^= u64::from(bit != before) << (start % 64);
        before = bit;
    }
    let mut carry = 0;
    for word in &mut words {
        *word = [1, 2, 4, 8, 16, 32].into_iter().fold(*word, |sums, shift| sums ^ sums << shift) ^ carry;
        carry = 0u64.wrapping_sub(*word >> 63);
    }
    BooleanBuffer::new(words.into(), 0, len)
}
