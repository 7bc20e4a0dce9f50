//! Finds where the values of coded rows change.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanBufferBuilder, make_array, make_comparator};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::kernels::cmp::distinct;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::UInt32Type;

use super::coded::{Coded, Coding};
use super::gather::gather;
use super::label::value_type;
use crate::code::Cpu;
use crate::error::Result;

/// The rows that are marked.
pub(crate) fn starts_of(changes: &BooleanBuffer) -> ScalarBuffer<u32> {
    // Eight places are written for every byte, and only its marked ones are kept, which takes no branch.
    const PLACES: [[u32; 8]; 256] = {
        let mut places = [[0; 8]; 256];
        let mut byte = 0usize;
        while byte < 256 {
            let mut bits = byte;
            let mut at = 0;
            while bits != 0 {
                places[byte][at] = bits.trailing_zeros();
                bits &= bits - 1;
                at += 1;
            }
            byte += 1;
        }
        places
    };
    let count = changes.count_set_bits();
    let chunks = changes.bit_chunks();
    let mut starts = vec![0; count + 8];
    let mut done = 0;
    Cpu::fastest().run(
        #[inline(always)]
        |_| {
            for (first, word) in (0u32..).step_by(64).zip(chunks.iter_padded()).filter(|(_, word)| *word != 0)
            {
                for (first, byte) in (first..).step_by(8).zip(word.to_le_bytes()) {
                    for (start, place) in starts[done..done + 8].iter_mut().zip(&PLACES[usize::from(byte)]) {
                        *start = first + place;
                    }
                    done += byte.count_ones() as usize;
                }
            }
        },
    );
    starts.truncate(count);
    starts.into()
}

/// Whether two arrays differ in each row. Values that cannot be compared do.
fn differs(a: &ArrayRef, b: &ArrayRef) -> BooleanBuffer {
    if let Ok(differs) = distinct(a, b) {
        return differs.values().clone();
    }
    let compare = make_comparator(a, b, SortOptions::default());
    BooleanBuffer::collect_bool(a.len(), |row| {
        !compare.as_ref().is_ok_and(|compare| compare(row, row).is_eq())
    })
}

impl Coded {
    /// Marks the first row, and at least every other that differs from the one before it.
    pub(crate) fn changes(&self) -> BooleanBuffer {
        let len = self.len();
        let mut changes = BooleanBufferBuilder::new(self.len());
        match &self.layout {
            Coding::Keys(keys) => return keys.changes(),
            Coding::Runs(ends) => {
                changes.append_n(len, false);
                changes.set_bit(0, true);
                ends[..ends.len() - 1].iter().for_each(|&end| changes.set_bit(end as usize, true));
            }
            Coding::Rows => {
                // A dictionary is judged by its keys.
                let keys = self.values.as_any_dictionary_opt().map(|all| make_array(all.keys().to_data()));
                let [earlier, later] =
                    [0, 1].map(|first| keys.as_ref().unwrap_or(&self.values).slice(first, len - 1));
                changes.append(true);
                changes.append_buffer(&differs(&earlier, &later));
            }
        }
        changes.finish()
    }

    /// The row after each longest run of equal values, and those values. They are no dictionary.
    pub(crate) fn runs(&self) -> Result<(ScalarBuffer<u32>, ArrayRef)> {
        let starts = match &self.layout {
            Coding::Runs(ends) => [0].iter().chain(&ends[..ends.len() - 1]).copied().collect(),
            _ => starts_of(&self.changes()),
        };
        let values = self.pick(&starts)?;
        let values = Self::from(cast(&values, value_type(values.data_type()))?);
        // Two keys or runs can have one value.
        let firsts = starts_of(&values.changes());
        let ends = firsts[1..].iter().map(|&run| starts[run as usize]).chain([self.len() as u32]);
        Ok((ends.collect(), values.pick(&firsts)?))
    }

    /// The values of some rows, which ascend.
    pub(crate) fn pick(&self, rows: &ScalarBuffer<u32>) -> Result<ArrayRef> {
        match &self.layout {
            _ if rows.len() == self.len() => self.expand(),
            Coding::Rows => gather::<UInt32Type>(&self.values, rows.clone()),
            Coding::Keys(keys) => {
                Self { values: Arc::clone(&self.values), layout: Coding::Keys(keys.pick(rows)) }.expand()
            }
            Coding::Runs(ends) if rows.split_first() == Some((&0, &ends[..ends.len() - 1])) => {
                Ok(Arc::clone(&self.values))
            }
            Coding::Runs(ends) => {
                let runs = rows.iter().scan(0, |run, &row| {
                    *run += ends[*run..].iter().take_while(|&&end| end <= row).count();
                    Some(*run as u32)
                });
                gather::<UInt32Type>(&self.values, runs.collect())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use arrow::array::{Int32Array, UInt32Array};
    use arrow::compute::take;
    use arrow::datatypes::DataType;

    use super::*;
    use crate::array::Keys;

    fn taken(values: &ArrayRef, positions: &[u32]) -> ArrayRef {
        take(values, &UInt32Array::from(positions.to_vec()), None).unwrap()
    }

    #[test]
    fn every_layout_acts_as_its_rows() {
        let mut rng = fastrand::Rng::with_seed(3);
        for round in 0..300 {
            let numbers =
                Int32Array::from_iter((0..9).map(|_| Some(rng.i32(0..3)).filter(|_| rng.u8(..4) > 0)));
            let values =
                cast(&numbers, &[DataType::Int32, DataType::Boolean, DataType::Utf8][round % 3]).unwrap();
            let lens = Vec::from_iter((0..9).map(|_| rng.usize(1..=[1, 40][round % 2])));
            let positions = Vec::from_iter((0..).zip(&lens).flat_map(|(run, &len)| repeat_n(run, len)));
            let rows = taken(&values, &positions);
            let len = positions.len();
            let layouts = [
                Coding::Keys(Keys::Narrow(positions.iter().map(|&key| key as u8).collect())),
                Coding::Keys(Keys::Wide(positions.iter().map(|&key| key as u16).collect())),
                Coding::Runs((1..=9).map(|runs| lens[..runs].iter().sum::<usize>() as u32).collect()),
            ];
            let coded = layouts.map(|layout| Coded { values: Arc::clone(&values), layout });
            for mut coded in coded.into_iter().chain([Arc::clone(&rows).into()]) {
                assert_eq!(&coded.expand().unwrap(), &rows);
                let picks = Vec::from_iter((0..len as u32).filter(|_| rng.bool()));
                assert_eq!(&coded.pick(&picks.clone().into()).unwrap(), &taken(&rows, &picks));
                let changes = coded.changes();
                assert!(changes.value(0) && changes.count_set_bits() <= 9);
                assert!(
                    (1..len).all(|row| changes.value(row) || rows.slice(row - 1, 1) == rows.slice(row, 1))
                );
                let ends =
                    (1..=len).filter(|&row| row == len || rows.slice(row - 1, 1) != rows.slice(row, 1));
                let lasts = Vec::from_iter(ends.map(|end| end as u32 - 1));
                assert_eq!(
                    coded.runs().unwrap(),
                    (lasts.iter().map(|last| last + 1).collect(), taken(&rows, &lasts))
                );
                let at = rng.usize(1..len);
                assert_eq!(&coded.split_off(at).expand().unwrap(), &rows.slice(at, len - at));
                assert_eq!(&coded.expand().unwrap(), &rows.slice(0, at));
            }
        }
    }
}
