//! What the other storages would make of the window of a state column.

use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, UInt16Array};
use arrow::datatypes::FieldRef;

use super::window::KeyWindow;
use crate::code::{Key, stretches};
use crate::error::Result;
use crate::file::storage::choice::ColumnSample;
use crate::file::storage::part_writer::WriteContext;
use crate::succinct::compress;

const SAMPLE_ROWS: usize = 1 << 17;
const MANY_STATES: usize = 100;
/// Walk pages are the quickest to look up, filter and count. So they stay while they take at most this many times the
/// bytes of another storage, and this many more.
const LEEWAY: (f64, f64) = (1.1, 256.0);

pub(super) struct Rivals<'a> {
    sample: ColumnSample<'a>,
    /// How many times the sample the window is.
    scale: f64,
    /// The bytes of the labels that are new in the window, which walk pages pay for too.
    label_bytes: f64,
    /// The bytes of the smaller of runs and numbers.
    our_own: Option<f64>,
    /// Whether it has many states, none of which comes back, as entities do. A model can then only add to the runs.
    never_returns: bool,
}

impl<'a> Rivals<'a> {
    pub(super) fn new(field: &'a FieldRef, window: &KeyWindow, to: &WriteContext<'a>) -> Result<Self> {
        let labels = window.interner.labels()?;
        let list = window.interner.list();
        let sampled =
            stretches(window.keys.len(), SAMPLE_ROWS.min(64 * window.rebuild_rows()), 8).map(|rows| {
                let keys = UInt16Array::from(window.keys[rows.clone()].to_vec());
                Ok((
                    window.first_row + rows.start,
                    Arc::new(DictionaryArray::try_new(keys, Arc::clone(labels.values()))?) as ArrayRef,
                ))
            });
        let sample = ColumnSample {
            field,
            arrays: sampled.collect::<Result<_>>()?,
            entities: to.entities,
            is_entity: to.is_entity,
        };
        let scale = window.keys.len() as f64 / sample.rows() as f64;
        let label_bytes = (list.write()?.len() * (list.len() - window.sealed_states) / list.len()) as f64;
        let changes = || window.keys.iter().zip(&window.keys[1..]).filter(|(a, b)| a != b).count();
        let new_states = list.len() - window.sealed_states;
        Ok(Self {
            never_returns: new_states >= MANY_STATES && changes() <= new_states,
            our_own: sample.smallest_of_our_own()?.map(|(_, bytes)| bytes * scale),
            sample,
            scale,
            label_bytes,
        })
    }

    fn is_clearly_less(&self, other: f64, walk: f64) -> bool {
        walk + self.label_bytes > LEEWAY.0 * other + LEEWAY.1
    }

    /// Whether runs or numbers are clearly smaller than walk pages of this many bytes.
    pub(super) fn our_own_beat(&self, walk: f64) -> bool {
        self.our_own.is_some_and(|other| self.never_returns || self.is_clearly_less(other, walk))
    }

    /// Whether those or Parquet are. The window has these keys.
    pub(super) fn any_beats(&self, walk: f64, keys: &[Key]) -> Result<bool> {
        if self.our_own_beat(walk) {
            return Ok(true);
        }
        // Parquet is slow to try, and does little better than zstd does on the low bytes of the keys.
        let low = Vec::from_iter(
            stretches(keys.len(), SAMPLE_ROWS / 2, 4).flat_map(|rows| &keys[rows]).map(|&key| key as u8),
        );
        let floor = 0.8 * keys.len() as f64 * compress(&low, 1)?.len() as f64 / low.len() as f64;
        Ok(self.is_clearly_less(floor, walk)
            && self.is_clearly_less(self.scale * self.sample.parquet_bytes()?, walk))
    }
}
