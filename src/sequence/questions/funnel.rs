//! Finds how many steps of a funnel each entity meets, in order and within some time.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array};
use arrow::datatypes::DataType;

use super::shape::{Answer, Answerer, ENTITY, Held, States, Wanted, lists};
use crate::code::Key;
use crate::error::Result;
use crate::sequence::clock::{Amount, Ticks};
use crate::sequence::rows::Rows;

/// The rows of one entity that meet any step.
struct Met<T: Ticks> {
    keys: Vec<Key>,
    /// The times of as many of them as have one. The others come last.
    times: Vec<T::Native>,
}

/// Follows the chains of rows through one entity after another.
struct Chains<T: Ticks> {
    /// The steps that each key meets, in ascending order.
    steps_of: Vec<Vec<usize>>,
    within: Option<T::Native>,
    /// For each step, a row.
    scratch: Vec<Option<usize>>,
    /// The steps that each entity so far has reached, and the times of their chains if those are wanted.
    reached: Vec<i64>,
    times: Option<Vec<Option<T::Native>>>,
}

impl<T: Ticks> Chains<T> {
    #[inline(always)]
    fn is_within(&self, met: &Met<T>, first: usize, last: usize) -> bool {
        let Some(within) = self.within.filter(|_| first < last) else { return true };
        met.times
            .get(last)
            .and_then(|&last| T::between(met.times[first], last))
            .is_some_and(|span| span <= within)
    }

    /// Ends an entity, and says whether it met the first step.
    fn close(&mut self, met: &mut Met<T>) -> bool {
        let reached = self.longest(met);
        if reached > 0 {
            self.reached.push(reached as i64);
            if self.times.is_some() {
                self.add_times(met, reached);
            }
        }
        met.keys.clear();
        met.times.clear();
        reached > 0
    }

    /// Of the chains that have reached a step, the one that starts last has the most time left. So that is kept.
    fn longest(&mut self, met: &Met<T>) -> usize {
        let (mut reached, mut starts) = (0, std::mem::take(&mut self.scratch));
        for (row, &key) in met.keys.iter().enumerate() {
            // From the last step down, so that one row meets only one step of a chain.
            for &step in self.steps_of[usize::from(key)].iter().rev() {
                let start = if step == 0 { Some(row) } else { starts[step - 1].filter(|_| step <= reached) };
                if let Some(start) = start.filter(|&start| self.is_within(met, start, row)) {
                    starts[step] = Some(start);
                    reached = reached.max(step + 1);
                }
            }
            if reached == starts.len() {
                break;
            }
        }
        self.scratch = starts;
        reached
    }

    /// Finds the first row from which the earliest rows for each step make a whole chain in time, and adds those.
    fn add_times(&mut self, met: &Met<T>, reached: usize) {
        // For each step, the row at which the earliest way from here through it and all later steps ends.
        self.scratch[..reached].fill(None);
        let mut first = 0;
        for (row, &key) in met.keys.iter().enumerate().rev() {
            for &step in self.steps_of[usize::from(key)].iter().take_while(|&&step| step < reached) {
                self.scratch[step] = if step + 1 == reached { Some(row) } else { self.scratch[step + 1] };
                if step == 0 && self.scratch[0].is_some_and(|last| self.is_within(met, row, last)) {
                    first = row;
                }
            }
        }
        let mut rows = first..met.keys.len();
        let next =
            |step| rows.find(|&row| self.steps_of[usize::from(met.keys[row])].binary_search(&step).is_ok());
        let times = (0..reached).filter_map(next).map(|row| met.times.get(row).copied());
        self.times.get_or_insert_default().extend(times);
    }
}

pub(super) struct Funnel<T: Ticks> {
    wanted: Wanted,
    /// The type of the times, if they are read.
    time: Option<DataType>,
    steps_of_label: HashMap<Option<String>, Vec<usize>>,
    /// Whether each key meets any step.
    is_step: Vec<bool>,
    held: Held<Met<T>>,
    chains: Chains<T>,
}

impl<T: Ticks> Funnel<T> {
    pub(super) fn new(
        steps: &[Vec<Option<String>>],
        within: Option<Amount>,
        time: Option<&DataType>,
        wanted: Wanted,
    ) -> Self {
        let mut steps_of_label = HashMap::<_, Vec<usize>>::new();
        for (step, labels) in steps.iter().enumerate() {
            labels.iter().for_each(|label| steps_of_label.entry(label.clone()).or_default().push(step));
        }
        steps_of_label.values_mut().for_each(Vec::dedup);
        let chains = Chains {
            steps_of: Vec::new(),
            within: within.and_then(T::floor),
            scratch: vec![None; steps.len()],
            reached: Vec::new(),
            times: wanted.any(&["times"]).then(Vec::new),
        };
        let held = Held::new(Met { keys: Vec::new(), times: Vec::new() });
        Self { wanted, time: time.cloned(), steps_of_label, is_step: Vec::new(), held, chains }
    }

    fn answer(&mut self, entities: &ArrayRef) -> Result<Option<Answer>> {
        let (reached, times) =
            (std::mem::take(&mut self.chains.reached), self.chains.times.as_mut().map(std::mem::take));
        self.wanted.answer(reached.len(), |name| match (name, &times, &self.time) {
            (ENTITY, ..) => Ok(Arc::clone(entities)),
            ("times", Some(times), Some(time)) => lists(
                T::write(times.iter().copied().collect(), time)?,
                reached.iter().map(|&steps| steps as usize),
            ),
            _ => Ok(Arc::new(Int64Array::from(reached.clone()))),
        })
    }
}

impl<T: Ticks> Answerer for Funnel<T> {
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>> {
        for label in &states.texts[self.is_step.len()..] {
            self.is_step.push(self.steps_of_label.contains_key(label));
            self.chains.steps_of.push(self.steps_of_label.get(label).cloned().unwrap_or_default());
        }
        let (keys, times) = (rows.keys(), self.time.as_ref().map(|_| T::read(rows.times())).transpose()?);
        // Every row is written down, and only those that meet a step are counted, which takes no branch.
        let (mut found, mut count) = (vec![0; keys.len()], 0);
        for (row, &key) in (0u32..).zip(keys) {
            found[count] = row;
            count += usize::from(self.is_step[usize::from(key)]);
        }
        found.truncate(count);
        let found_keys = Vec::from_iter(found.iter().map(|&row| keys[row as usize]));
        let found_times =
            times.as_ref().map(|times| Vec::from_iter(found.iter().map(|&row| times.values()[row as usize])));
        let (nulls, mut done) = (times.as_ref().and_then(|times| times.nulls()), 0);
        let read = |met: &mut Met<T>, span: std::ops::Range<usize>| {
            let own = done..done + found[done..].iter().take_while(|&&row| (row as usize) < span.end).count();
            done = own.end;
            met.keys.extend_from_slice(&found_keys[own.clone()]);
            if let Some(times) = &found_times {
                let timed = nulls.map_or(own.len(), |nulls| {
                    found[own.clone()].partition_point(|&row| nulls.is_valid(row as usize))
                });
                met.times.extend_from_slice(&times[own][..timed]);
            }
        };
        let entities = self.held.read(rows, goes_on, read, |met| self.chains.close(met))?;
        self.answer(&entities)
    }

    fn finish(&mut self, _: &States) -> Result<Vec<Answer>> {
        let last = self.held.finish(|met| self.chains.close(met));
        Ok(Vec::from_iter(last.map(|entity| self.answer(&entity)).transpose()?.flatten()))
    }
}
