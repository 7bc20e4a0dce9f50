//! Gives each row a key that stands for the set of tests that it meets.
//!
//! A label is looked up once for all the rows that share it. A condition then moves only the rows for which it is true,
//! from their key to that of a larger set.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Int64Type, UInt32Type};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::labels::{LabelText, label_texts};
use crate::array::{Coded, Coding, Keys, starts_of, value_type};
use crate::error::{Error, Result};
use crate::log::workspace::lock;

/// The most tests in all sets together. Conditions that have nothing to do with each other make very many sets.
const MOST_SET_ITEMS: usize = 1 << 24;
/// What a condition makes of each of the first so many keys is remembered.
const REMEMBERED_KEYS: usize = 1 << 16;
const UNKNOWN: TestKey = TestKey::MAX;

/// Stands for a set of tests. A set has one *first* key, which is 0 for the empty set, and may have others.
pub(in crate::log) type TestKey = u32;

/// Tests by their numbers, in ascending order.
pub(in crate::log) type TestSet = Arc<[usize]>;

/// A row meets it if it has any of these labels, or if any of these conditions is true of it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RowTest {
    pub(crate) labels: Vec<LabelText>,
    /// They are numbered within the call.
    pub(crate) conditions: Vec<usize>,
}

impl fmt::Display for RowTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let labels = self
            .labels
            .iter()
            .map(|label| label.as_ref().map_or("NULL".to_owned(), |text| format!("{text:?}")));
        let conditions = self.conditions.iter().map(|number| format!("condition {number}"));
        f.write_str(&Vec::from_iter(labels.chain(conditions)).join(" or "))
    }
}

#[derive(Debug, Default)]
struct KnownSets {
    by_key: Vec<TestSet>,
    keys: HashMap<TestSet, TestKey, RandomState>,
    /// For some lists of first keys, the start of consecutive keys that stand for the same sets.
    ranges: HashMap<Vec<TestKey>, TestKey, RandomState>,
    items: usize,
}

impl KnownSets {
    fn key_of(&mut self, mut tests: Vec<usize>) -> TestKey {
        tests.sort_unstable();
        tests.dedup();
        *self.keys.entry(tests.into()).or_insert_with_key(|tests| {
            self.items += tests.len();
            self.by_key.push(Arc::clone(tests));
            self.by_key.len() as TestKey - 1
        })
    }

    fn range_like(&mut self, keys: &[TestKey]) -> TestKey {
        *self.ranges.entry(keys.to_vec()).or_insert_with(|| {
            let start = self.by_key.len() as TestKey;
            keys.iter().for_each(|&key| self.by_key.push(Arc::clone(&self.by_key[key as usize])));
            start
        })
    }
}

/// The keys of one call's tests, which all its streams share.
#[derive(Debug)]
pub(super) struct TestTable {
    text_keys: HashMap<String, TestKey, RandomState>,
    /// The same for the texts that are how an integer is written.
    integer_keys: HashMap<i64, TestKey, RandomState>,
    null_key: TestKey,
    /// The tests that each condition meets.
    conditions: BTreeMap<usize, Vec<usize>>,
    sets: Mutex<KnownSets>,
}

impl TestTable {
    pub(super) fn new(tests: &[RowTest]) -> Self {
        let mut labels = BTreeMap::<&LabelText, Vec<usize>>::new();
        let mut conditions = BTreeMap::<usize, Vec<usize>>::new();
        for (number, test) in tests.iter().enumerate() {
            test.labels.iter().for_each(|label| labels.entry(label).or_default().push(number));
            test.conditions
                .iter()
                .for_each(|&condition| conditions.entry(condition).or_default().push(number));
        }
        let mut sets = KnownSets::default();
        sets.key_of(Vec::new());
        let null_key = sets.key_of(labels.remove(&None).unwrap_or_default());
        let text_keys: HashMap<_, _, _> = labels
            .into_iter()
            .filter_map(|(label, tests)| Some((label.clone()?, sets.key_of(tests))))
            .collect();
        let integer = |text: &String| text.parse().ok().filter(|integer: &i64| integer.to_string() == *text);
        let integer_keys = text_keys.iter().filter_map(|(text, &key)| Some((integer(text)?, key))).collect();
        Self { text_keys, integer_keys, null_key, conditions, sets: Mutex::new(sets) }
    }

    /// The conditions that any test has.
    pub(super) fn conditions(&self) -> impl Iterator<Item = usize> {
        self.conditions.keys().copied()
    }

    /// Adds to a list of the first sets those that have come since.
    pub(super) fn catch_up(&self, sets: &mut Arc<Vec<TestSet>>) {
        if let new @ [_, ..] = &lock(&self.sets).by_key[sets.len()..] {
            Arc::make_mut(sets).extend_from_slice(new);
        }
    }

    /// The key of each label.
    fn label_keys(&self, labels: &ArrayRef) -> Result<Vec<TestKey>> {
        let of_text =
            |text: Option<&str>| text.map_or(self.null_key, |text| *self.text_keys.get(text).unwrap_or(&0));
        let of_integer = |integer: Option<i64>| {
            integer.map_or(self.null_key, |n| *self.integer_keys.get(&n).unwrap_or(&0))
        };
        // A source may have a label for each row, so the common types are looked up without making a string.
        Ok(match value_type(labels.data_type()) {
            plain if plain.is_string() || plain == &DataType::Boolean => {
                cast(labels, &DataType::Utf8View)?.as_string_view().iter().map(of_text).collect()
            }
            plain if plain.is_integer() && plain != &DataType::UInt64 => {
                cast(labels, &DataType::Int64)?.as_primitive::<Int64Type>().iter().map(of_integer).collect()
            }
            plain => label_texts(&cast(labels, plain)?)?.iter().map(Option::as_deref).map(of_text).collect(),
        })
    }

    /// The key of a set together with the tests that a condition meets.
    #[cold]
    fn key_with(&self, key: TestKey, condition: usize) -> Result<TestKey> {
        let mut sets = lock(&self.sets);
        if sets.items > MOST_SET_ITEMS {
            return Err(Error::limit(
                "the rows meet the conditions in too many different combinations; use fewer conditions",
            ));
        }
        let tests = [&sets.by_key[key as usize][..], &self.conditions[&condition]].concat();
        Ok(sets.key_of(tests))
    }
}

/// What some rows meet, before they have keys.
pub(super) struct TestResults {
    /// The first key of each row's label.
    labels: Coded,
    /// For each condition, the rows for which it is true.
    conditions: Vec<(usize, BooleanBuffer)>,
}

impl TestResults {
    fn label_keys(&self) -> &[TestKey] {
        self.labels.values.as_primitive::<UInt32Type>().values()
    }

    pub(super) fn rows_that_meet_a_test(&self) -> ScalarBuffer<u32> {
        let keys = self.label_keys();
        let by_label = self.labels.spread(&BooleanBuffer::collect_bool(keys.len(), |label| keys[label] != 0));
        starts_of(&self.conditions.iter().fold(by_label, |rows, (_, more)| &rows | more))
    }
}

/// Finds the keys of the rows of one stream.
pub(super) struct TestKeyer {
    table: Arc<TestTable>,
    /// The last labels of the stream, and the first key of each.
    labels: Option<(ArrayRef, ArrayRef)>,
    /// For each condition, what it makes of each key.
    moves: BTreeMap<usize, Vec<TestKey>>,
}

impl TestKeyer {
    pub(super) fn new(table: &Arc<TestTable>) -> Self {
        Self { table: Arc::clone(table), labels: None, moves: BTreeMap::new() }
    }

    /// Tests so many rows, given their states if any test names a label, and the results of each condition.
    pub(super) fn test(
        &mut self,
        rows: usize,
        states: Option<&Coded>,
        conditions: &[(usize, &Coded)],
    ) -> Result<TestResults> {
        let labels = match states {
            Some(states) => {
                let keys = match self.labels.take().filter(|(labels, _)| Arc::ptr_eq(labels, &states.values))
                {
                    Some((_, keys)) => keys,
                    None => Arc::new(UInt32Array::from(self.table.label_keys(&states.values)?)),
                };
                self.labels = Some((Arc::clone(&states.values), Arc::clone(&keys)));
                Coded { values: keys, layout: states.layout.clone() }
            }
            None => Coded {
                values: Arc::new(UInt32Array::from(vec![0])),
                layout: Coding::Runs(vec![rows as u32].into()),
            },
        };
        let spread =
            |&(number, results): &(usize, &Coded)| Ok((number, results.spread(&trues(&results.values)?)));
        Ok(TestResults { labels, conditions: conditions.iter().map(spread).collect::<Result<_>>()? })
    }

    /// The keys of some of the rows that were tested, or of all.
    pub(super) fn keys(
        &mut self,
        results: &TestResults,
        rows: Option<&ScalarBuffer<u32>>,
    ) -> Result<ArrayRef> {
        let mut keys: Vec<TestKey> = match (&results.labels.layout, rows) {
            // Where there are few labels each gets a key of its own, as an addition is far quicker than a lookup.
            (Coding::Keys(Keys::Narrow(own)), _) => {
                let start = lock(&self.table.sets).range_like(results.label_keys());
                match rows {
                    Some(rows) => rows.iter().map(|&row| start + TestKey::from(own[row as usize])).collect(),
                    None => own.iter().map(|&own| start + TestKey::from(own)).collect(),
                }
            }
            _ => {
                let keys = rows.map_or_else(|| results.labels.expand(), |rows| results.labels.pick(rows))?;
                keys.as_primitive::<UInt32Type>().values().to_vec()
            }
        };
        for (condition, are_true) in &results.conditions {
            let picked = rows.map(|rows| {
                BooleanBuffer::collect_bool(rows.len(), |row| are_true.value(rows[row] as usize))
            });
            self.add_condition(&mut keys, *condition, picked.as_ref().unwrap_or(are_true))?;
        }
        Ok(Arc::new(UInt32Array::from(keys)))
    }

    /// Changes the keys of the rows for which a condition is true.
    fn add_condition(
        &mut self,
        keys: &mut [TestKey],
        condition: usize,
        are_true: &BooleanBuffer,
    ) -> Result<()> {
        let moves = self.moves.entry(condition).or_default();
        for row in are_true.set_indices() {
            let from = keys[row] as usize;
            keys[row] = match moves.get(from) {
                Some(&to) if to != UNKNOWN => to,
                _ => {
                    let to = self.table.key_with(keys[row], condition)?;
                    if from < REMEMBERED_KEYS {
                        moves.resize(moves.len().max(from + 1), UNKNOWN);
                        moves[from] = to;
                    }
                    to
                }
            };
        }
        Ok(())
    }
}

/// Which results of a condition are true, and so neither false nor NULL.
pub(crate) fn trues(results: &ArrayRef) -> Result<BooleanBuffer> {
    let results = cast(results, &DataType::Boolean)?;
    let results = results.as_boolean();
    Ok(results.nulls().map_or_else(|| results.values().clone(), |nulls| results.values() & nulls.inner()))
}
