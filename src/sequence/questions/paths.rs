//! Counts the entities that take each whole path.

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array, UInt16Array};
use arrow::datatypes::{DataType, Int64Type, UInt16Type};
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::shape::{Answer, Answerer, States, Wanted, lists};
use crate::code::Key;
use crate::error::Result;
use crate::sequence::rows::Rows;

/// The keys of all paths end to end, the length of each, and its entities.
pub(super) const PARTIAL_TYPES: [DataType; 3] = [DataType::UInt16, DataType::Int64, DataType::Int64];
/// A batch ends once it has this many keys.
const BATCH_KEYS: usize = 1 << 20;
/// The rows in the first batch, which is often all that a query wants. Each later one has four times as many.
const FIRST_BATCH_ROWS: usize = 32;

/// Distinct paths, in order of first appearance.
#[derive(Default)]
pub(super) struct Paths {
    /// Their keys end to end, and then those of the entity that is being read.
    keys: Vec<Key>,
    ends: Vec<usize>,
    counts: Vec<i64>,
    /// The hash and the number of each.
    table: HashTable<(u64, usize)>,
    hasher: RandomState,
}

impl Paths {
    fn path(&self, number: usize) -> &[Key] {
        &self.keys[number.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[number]]
    }

    /// Counts the keys after the last path as that of `count` entities.
    fn close(&mut self, count: i64) {
        let start = self.ends.last().copied().unwrap_or(0);
        let (path, hash) = (&self.keys[start..], self.hasher.hash_one(&self.keys[start..]));
        match self.table.find(hash, |&(other, number)| other == hash && self.path(number) == path) {
            _ if path.is_empty() => {}
            Some(&(_, number)) => {
                self.counts[number] += count;
                self.keys.truncate(start);
            }
            None => {
                self.table.insert_unique(hash, (hash, self.ends.len()), |entry| entry.0);
                self.ends.push(self.keys.len());
                self.counts.push(count);
            }
        }
    }

    /// How many of these paths make a batch.
    fn batch_len(&self, numbers: &[usize]) -> usize {
        let sums = numbers
            .iter()
            .scan(0, |sum, &number| Some(std::mem::replace(sum, *sum + self.path(number).len())));
        sums.take_while(|&before| before < BATCH_KEYS).count()
    }
}

impl Answerer for Paths {
    fn read(&mut self, rows: &Rows, goes_on: bool, _: &States) -> Result<Option<Answer>> {
        let keys = rows.keys();
        for span in rows.spans() {
            if span.start > 0 || !goes_on {
                self.close(1);
            }
            self.keys.extend_from_slice(&keys[span]);
        }
        Ok(None)
    }

    fn finish(&mut self, _: &States) -> Result<Vec<Answer>> {
        self.close(1);
        let (numbers, mut partials) = (Vec::from_iter(0..self.ends.len()), Vec::new());
        let (mut rest, mut start) = (&numbers[..], 0);
        while !rest.is_empty() {
            let batch;
            (batch, rest) = rest.split_at(self.batch_len(rest));
            let end = self.ends[batch[batch.len() - 1]];
            let columns: Vec<ArrayRef> = vec![
                Arc::new(UInt16Array::from(self.keys[std::mem::replace(&mut start, end)..end].to_vec())),
                Arc::new(Int64Array::from_iter_values(
                    batch.iter().map(|&number| self.path(number).len() as i64),
                )),
                Arc::new(Int64Array::from_iter_values(batch.iter().map(|&number| self.counts[number]))),
            ];
            partials.push(Answer { rows: 1, columns });
        }
        Ok(partials)
    }
}

/// Adds up partial answers, each of which comes with the key that `labels` have for each of its own.
pub(super) fn combine(
    partials: Vec<(Vec<Key>, Vec<ArrayRef>)>,
    labels: ArrayRef,
    wanted: Wanted,
) -> impl Iterator<Item = Result<Answer>> {
    let mut paths = Paths::default();
    for (keys, lists) in partials {
        let mut rest = &lists[0].as_primitive::<UInt16Type>().values()[..];
        let [lengths, counts] = [1, 2].map(|list| lists[list].as_primitive::<Int64Type>().values());
        for (&length, &count) in lengths.iter().zip(counts) {
            let path;
            (path, rest) = rest.split_at(length as usize);
            paths.keys.extend(path.iter().map(|&key| keys[usize::from(key)]));
            paths.close(count);
        }
    }
    let (mut order, entities) = (Vec::from_iter(0..paths.ends.len()), paths.counts.iter().sum::<i64>());
    order.sort_by_key(|&number| Reverse(paths.counts[number]));
    let (states, mut done) = (States { values: labels, texts: Vec::new() }, 0);
    std::iter::from_fn(move || {
        let most = &order[done..order.len().min(4 * done + FIRST_BATCH_ROWS)];
        let batch = &most[..paths.batch_len(most)];
        done += batch.len();
        let (counts, own) = (
            || batch.iter().map(|&number| paths.counts[number]),
            || batch.iter().map(|&number| paths.path(number)),
        );
        let answer = wanted.answer(batch.len(), |name| match name {
            "path" => lists(states.of(own().flatten().copied())?, own().map(<[Key]>::len)),
            "entities" => Ok(Arc::new(Int64Array::from_iter_values(counts()))),
            _ => Ok(Arc::new(Float64Array::from_iter_values(
                counts().map(|count| count as f64 / entities as f64),
            ))),
        });
        answer.transpose()
    })
}
