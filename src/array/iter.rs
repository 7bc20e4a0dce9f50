//! Iterators over a [`WalkArray`].

use std::iter::FusedIterator;
use std::ops::Range;

use arrow::array::ArrayRef;

use super::chunks::SCAN_ROWS;
use super::keys::Keys;
use super::label::Label;
use super::walk_array::WalkArray;
use crate::code::Key;
use crate::error::Result;

/// Removes and returns the first `len` rows, or all that there are.
fn split_to(rows: &mut Range<usize>, len: usize) -> Range<usize> {
    let front = rows.start..rows.start + len.min(rows.len());
    rows.start = front.end;
    front
}

/// The value of each row of a [`WalkArray`], from [`WalkArray::iter`].
#[derive(Clone, Debug)]
pub struct Iter<'a> {
    array: &'a WalkArray,
    decoded: std::vec::IntoIter<Key>,
    undecoded: Range<usize>,
}

impl<'a> Iter<'a> {
    pub(super) fn new(array: &'a WalkArray) -> Self {
        Self { array, decoded: Vec::new().into_iter(), undecoded: array.chunks().1 }
    }
}

impl<'a> Iterator for Iter<'a> {
    type Item = Label<'a>;

    #[inline]
    fn next(&mut self) -> Option<Label<'a>> {
        if self.decoded.len() == 0 {
            let rows = split_to(&mut self.undecoded, SCAN_ROWS / 8);
            self.decoded = self.array.chunks().0.gather_as(&[rows]).0.into_iter();
        }
        self.decoded.next().map(|key| self.array.label_set().label(key))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        let len = self.decoded.len() + self.undecoded.len();
        (len, Some(len))
    }
}

impl ExactSizeIterator for Iter<'_> {}
impl FusedIterator for Iter<'_> {}

/// The rows of a [`WalkArray`] as dictionary arrays, from [`WalkArray::dictionaries`].
#[derive(Clone, Debug)]
pub struct Dictionaries<'a> {
    array: &'a WalkArray,
    batch_rows: usize,
    decoded: Option<Keys>,
    undecoded: Range<usize>,
}

impl<'a> Dictionaries<'a> {
    pub(super) fn new(array: &'a WalkArray, batch_rows: usize) -> Self {
        Self { array, batch_rows: batch_rows.max(1), decoded: None, undecoded: 0..array.len() }
    }
}

impl Iterator for Dictionaries<'_> {
    type Item = Result<ArrayRef>;

    fn next(&mut self) -> Option<Result<ArrayRef>> {
        let mut decoded = self.decoded.take().filter(|keys| keys.len() > 0).or_else(|| {
            let rows = split_to(&mut self.undecoded, SCAN_ROWS.next_multiple_of(self.batch_rows));
            (!rows.is_empty()).then(|| self.array.keys(rows))
        })?;
        let batch = decoded.split_to(self.batch_rows);
        self.decoded = Some(decoded);
        Some(self.array.dictionary_shaper().and_then(|shaper| shaper.shape(batch)))
    }
}

impl FusedIterator for Dictionaries<'_> {}
