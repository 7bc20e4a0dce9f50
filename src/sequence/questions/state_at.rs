//! Finds the state that each entity was in at one time.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::shape::{Answer, Answerer, ENTITY, Held, States, Wanted};
use crate::code::Key;
use crate::error::Result;
use crate::sequence::clock::{Amount, Ticks};
use crate::sequence::merge::first_where;
use crate::sequence::rows::Rows;

/// A state, and when it was entered.
type Stay<T> = (Key, <T as arrow::array::ArrowPrimitiveType>::Native);

pub(super) struct StateAt<T: Ticks> {
    wanted: Wanted,
    time: DataType,
    /// It is `None` if it is before every time of the column's type.
    at: Option<T::Native>,
    held: Held<Option<Stay<T>>>,
    found: Vec<Stay<T>>,
}

impl<T: Ticks> StateAt<T> {
    pub(super) fn new(at: Amount, time: Option<&DataType>, wanted: Wanted) -> Self {
        let time = time.cloned().unwrap_or(T::DATA_TYPE);
        Self { wanted, time, at: T::floor(at), held: Held::new(None), found: Vec::new() }
    }

    fn answer(&mut self, entities: &ArrayRef, states: &States) -> Result<Option<Answer>> {
        let found = std::mem::take(&mut self.found);
        self.wanted.answer(found.len(), |name| match name {
            ENTITY => Ok(Arc::clone(entities)),
            "state" => states.of(found.iter().map(|stay| stay.0)),
            _ => T::write(found.iter().map(|stay| Some(stay.1)).collect(), &self.time),
        })
    }
}

impl<T: Ticks> Answerer for StateAt<T> {
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>> {
        let (keys, times) = (rows.keys(), T::read(rows.times())?);
        let is_in_time = |row| times.is_valid(row) && self.at.is_some_and(|at| times.value(row) <= at);
        let read = |stay: &mut Option<Stay<T>>, span: std::ops::Range<usize>| {
            let own = &keys[span.start..first_where(span.clone(), |row| !is_in_time(row))];
            let Some(&key) = own.last() else { return };
            let entered = own.iter().rposition(|&other| other != key).map_or(0, |before| before + 1);
            if entered > 0 || stay.is_none_or(|(earlier, _)| earlier != key) {
                *stay = Some((key, times.value(span.start + entered)));
            }
        };
        let entities = self
            .held
            .read(rows, goes_on, read, |stay| stay.take().map(|stay| self.found.push(stay)).is_some())?;
        self.answer(&entities, states)
    }

    fn finish(&mut self, states: &States) -> Result<Vec<Answer>> {
        let last = self.held.finish(|stay| stay.take().map(|stay| self.found.push(stay)).is_some());
        Ok(Vec::from_iter(last.map(|entity| self.answer(&entity, states)).transpose()?.flatten()))
    }
}
