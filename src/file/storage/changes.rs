//! Finds the rows of a column at which a run starts.

use std::collections::VecDeque;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder, UInt32Array};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::kernels::cmp::distinct;
use arrow::compute::{cast, take};

use super::values::words::{ValueForm, to_words};
use crate::array::value_type;
use crate::code::MAX_CHUNK_ROWS;
use crate::error::Result;
use crate::file::layout::parts::CHUNK_RUNS;

/// An array that is not empty, with its runs.
pub(crate) struct ArrayRuns {
    /// It is a dictionary only if it has strings.
    pub(crate) array: ArrayRef,
    pub(crate) words: Option<ScalarBuffer<i64>>,
    /// Which rows start a run.
    pub(crate) starts: BooleanBuffer,
}

/// Reads the arrays of one column, in order.
pub(crate) struct ChangeFinder {
    form: ValueForm,
    step: i64,
    /// The last row so far.
    last: Option<ArrayRef>,
}

impl ChangeFinder {
    /// Each row of a run is `step` more than the one before.
    pub(crate) fn new(form: ValueForm, step: i64) -> Self {
        Self { form, step, last: None }
    }

    /// The next array, unless it has a decimal that is too wide for a word.
    pub(crate) fn mark(&mut self, array: &ArrayRef) -> Result<Option<ArrayRuns>> {
        let plain = |array: &ArrayRef| cast(array, value_type(array.data_type()));
        let array = if self.form == ValueForm::Bytes { array.clone() } else { plain(array)? };
        let row = |row: usize| plain(&take(&array, &UInt32Array::from(vec![row as u32]), None)?);
        let words = to_words(&array);
        let mut starts = BooleanBufferBuilder::new(array.len());
        if words.is_none() && self.form != ValueForm::Bytes {
            return Ok(None);
        }
        let last = self.last.replace(row(array.len() - 1)?);
        starts.append(
            last.map_or(Ok(true), |last| self.differ(&last, &row(0)?).map(|differ| differ.value(0)))?,
        );
        if let len @ 1.. = array.len() - 1 {
            starts.append_buffer(&self.differ(&array.slice(0, len), &array.slice(1, len))?);
        }
        Ok(Some(ArrayRuns { starts: starts.finish(), array, words }))
    }

    /// Whether each row of `later` breaks the run of the same row of `earlier`.
    fn differ(&self, earlier: &ArrayRef, later: &ArrayRef) -> Result<BooleanBuffer> {
        let (Some(a), Some(b)) = (to_words(earlier), to_words(later)) else {
            // Two keys of a dictionary may have one value, which only makes more runs.
            let [a, b] = [earlier, later]
                .map(|array| array.as_any_dictionary_opt().map_or(&**array, |array| array.keys()));
            return Ok(distinct(&a, &b)?.into_parts().0);
        };
        let steps = BooleanBuffer::collect_bool(a.len(), |row| a[row].checked_add(self.step) != Some(b[row]));
        if earlier.null_count() + later.null_count() == 0 {
            return Ok(steps);
        }
        let [a, b] = [earlier, later].map(|array| {
            array.nulls().map_or_else(|| BooleanBuffer::new_set(array.len()), |nulls| nulls.inner().clone())
        });
        Ok(&(&a ^ &b) | &(&(&a & &b) & &steps))
    }
}

/// The commonest difference between neighbours, if one is that of most rows.
pub(crate) fn usual_step(arrays: &[ArrayRef]) -> Result<i64> {
    let mut step = 0;
    let mut lead = 0;
    for array in arrays.iter().filter(|array| ValueForm::of(array.data_type()) == Some(ValueForm::Integer)) {
        let plain = cast(&array.slice(0, array.len().min(1 << 10)), value_type(array.data_type()))?;
        let words = to_words(&plain).unwrap_or_default();
        for pair in words
            .windows(2)
            .enumerate()
            .filter(|(row, _)| plain.is_valid(*row) && plain.is_valid(row + 1))
            .map(|(_, pair)| pair)
        {
            let own = pair[1].wrapping_sub(pair[0]);
            (step, lead) =
                if lead == 0 { (own, 1) } else { (step, if own == step { lead + 1 } else { lead - 1 }) };
        }
    }
    Ok(step)
}

/// Where a table's entity changes, for as many of its last rows as a writer can still be asked to store.
///
/// A column that cuts its runs at these rows, and its chunks where the entity does, has the very same pages of run
/// lengths. A file then stores those once.
pub(crate) struct Entities {
    pub(crate) column: usize,
    changes: ChangeFinder,
    /// The first row of each array, and which of its rows start an entity.
    starts: VecDeque<(usize, BooleanBuffer)>,
    /// The rows at which the entity's chunks start.
    cuts: VecDeque<usize>,
    /// The first row of the last chunk, and its runs so far.
    chunk: (usize, usize),
    rows: usize,
}

impl Entities {
    pub(crate) fn new(column: usize, form: ValueForm) -> Self {
        Self {
            column,
            changes: ChangeFinder::new(form, 0),
            starts: VecDeque::new(),
            cuts: VecDeque::new(),
            chunk: (0, 0),
            rows: 0,
        }
    }

    /// Takes in the entity's next rows, and forgets those that are more than `kept` before them.
    pub(crate) fn push(&mut self, array: &ArrayRef, kept: usize) -> Result<()> {
        let mut starts = self
            .changes
            .mark(array)?
            .map_or_else(|| BooleanBuffer::new_unset(array.len()), |marked| marked.starts);
        let (mut first, mut runs) = self.chunk;
        let full = (first + MAX_CHUNK_ROWS).checked_sub(self.rows).filter(|&row| row < starts.len());
        if let Some(full) = full {
            starts = &starts | &BooleanBuffer::collect_bool(starts.len(), |row| row == full);
        }
        for row in starts.set_indices().map(|row| self.rows + row) {
            if runs == CHUNK_RUNS || row - first == MAX_CHUNK_ROWS {
                self.cuts.push_back(row);
                first = row;
                runs = 0;
            }
            runs += 1;
        }
        let oldest = self.rows.saturating_sub(kept);
        self.cuts.retain(|&cut| cut >= oldest);
        while self.starts.pop_front_if(|(first, starts)| *first + starts.len() <= oldest).is_some() {}
        self.starts.push_back((self.rows, starts));
        self.chunk = (first, runs);
        self.rows += array.len();
        Ok(())
    }

    /// Which of some rows start an entity. It is none of those that it has forgotten.
    pub(crate) fn starts(&self, rows: Range<usize>) -> BooleanBuffer {
        let mut all = BooleanBufferBuilder::new(rows.len());
        let first = self.starts.partition_point(|(first, starts)| first + starts.len() <= rows.start);
        for (first, starts) in self.starts.range(first..).take_while(|(first, _)| *first < rows.end) {
            all.append_n(first.saturating_sub(rows.start + all.len()), false);
            let skipped = rows.start.saturating_sub(*first);
            all.append_buffer(&starts.slice(skipped, (starts.len() - skipped).min(rows.len() - all.len())));
        }
        all.append_n(rows.len() - all.len(), false);
        all.finish()
    }

    /// Those of some rows at which a chunk starts.
    pub(crate) fn cuts(&self, rows: Range<usize>) -> impl Iterator<Item = usize> {
        self.cuts
            .range(self.cuts.partition_point(|&cut| cut < rows.start)..)
            .copied()
            .take_while(move |&cut| cut < rows.end)
    }
}
