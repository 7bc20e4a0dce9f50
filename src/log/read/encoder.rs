//! Turns the batches of one stream of a source into the rows of a lane.

use std::sync::{Arc, Mutex};

use arrow::array::{Array, ArrayRef, Int64Array, UInt32Array};
use arrow::buffer::ScalarBuffer;
use arrow::compute::cast;
use futures::stream::BoxStream;

use super::events::RowSlot;
use super::label_watch::LabelWatch;
use super::plan::{InputColumns, ReadPlan, Role};
use super::state_keys::StateKeyer;
use super::test_keys::{TestKey, TestKeyer};
use crate::array::{Coded, CodedBatch, Interner};
use crate::error::{Error, Result};
use crate::log::sort::EntityRows;
use crate::log::workspace::lock;
use crate::schema::essence;

pub(crate) type CodedStream = BoxStream<'static, Result<CodedBatch>>;

/// The labels that the streams of one lane share.
pub(super) type SharedLabels = Arc<Mutex<Interner>>;

/// How the columns of a call's input become those of its rows.
pub(super) struct RowLayout {
    pub(super) plan: Arc<ReadPlan>,
    pub(super) input: InputColumns,
    /// The keys by which the rows are first brought together.
    pub(super) entity_keys: Vec<Role>,
    pub(super) slots: Arc<[RowSlot]>,
    pub(super) watch: Option<Arc<LabelWatch>>,
}

impl RowLayout {
    pub(super) fn position(&self, slot: RowSlot) -> Option<usize> {
        self.slots.iter().position(|&own| own == slot)
    }

    fn column<'a>(&self, batch: &'a CodedBatch, role: Role) -> Result<&'a Coded> {
        let missing = || Error::invalid(format_args!("the input of a question lacks {role:?}"));
        self.input.of(role).map(|column| &batch.columns[column]).ok_or_else(missing)
    }
}

pub(super) struct RowEncoder {
    layout: Arc<RowLayout>,
    labels: SharedLabels,
    state_keyer: StateKeyer,
    test_keyer: TestKeyer,
    /// The labels that the watch last saw.
    watched: Option<ArrayRef>,
    rows_so_far: i64,
}

impl RowEncoder {
    pub(super) fn new(layout: &Arc<RowLayout>, labels: &SharedLabels) -> Self {
        Self {
            layout: Arc::clone(layout),
            labels: Arc::clone(labels),
            state_keyer: StateKeyer::default(),
            test_keyer: TestKeyer::new(&layout.plan.tests, layout.plan.skips_rows()),
            watched: None,
            rows_so_far: 0,
        }
    }

    /// The rows of a batch that the question needs, if there are any.
    pub(super) fn encode(&mut self, batch: &CodedBatch) -> Result<Option<EntityRows>> {
        let layout = Arc::clone(&self.layout);
        let first_number = self.rows_so_far;
        self.rows_so_far += batch.rows as i64;
        let test_keys = self.test_keys(batch)?;
        let entity_keys = layout.entity_keys.iter().map(|&role| layout.column(batch, role));
        let mut rows = EntityRows::new(&entity_keys.collect::<Result<Vec<_>>>()?, batch.rows, Vec::new())?;

        let needed = layout.plan.skips_rows().then(|| rows_that_meet_a_test(&test_keys));
        if let Some(needed) = &needed {
            let Some(fewer) = rows.take(needed)? else { return Ok(None) };
            rows = fewer;
        }
        for &slot in layout.slots.iter() {
            let column = match slot {
                RowSlot::TestKeys => plain(UInt32Array::new(test_keys.clone(), None)),
                RowSlot::StateKeys => {
                    self.state_keyer.keys(layout.column(batch, Role::State)?, &mut lock(&self.labels))?.into()
                }
                RowSlot::Values(Role::Number) if layout.input.of(Role::Number).is_none() => {
                    plain(Int64Array::from_iter_values(first_number..self.rows_so_far))
                }
                RowSlot::Values(role) => layout.column(batch, role)?.clone(),
            };
            let values = needed.as_ref().map_or_else(|| column.expand(), |needed| column.pick(needed))?;
            rows.columns.push(cast(&values, essence(values.data_type()))?);
        }
        Ok(Some(rows))
    }

    /// The key of each row, or none if the question has no tests.
    fn test_keys(&mut self, batch: &CodedBatch) -> Result<ScalarBuffer<TestKey>> {
        let layout = &self.layout;
        let mut keys = match layout.input.of(Role::State).map(|column| &batch.columns[column]) {
            _ if layout.plan.reads.tests.is_empty() => Vec::new(),
            None => vec![0; batch.rows],
            Some(states) => {
                let watched = self.watched.replace(Arc::clone(&states.values));
                if !watched.is_some_and(|watched| Arc::ptr_eq(&watched, &states.values)) {
                    layout.watch.iter().for_each(|watch| watch.see(&states.values));
                }
                self.test_keyer.keys(states)?
            }
        };
        for condition in layout.plan.tests.conditions() {
            let results = layout.column(batch, Role::Condition(condition))?;
            self.test_keyer.add_condition(&mut keys, condition, results)?;
        }
        Ok(keys.into())
    }
}

fn plain(values: impl Array + 'static) -> Coded {
    Coded::from(Arc::new(values) as ArrayRef)
}

/// They must be first keys.
fn rows_that_meet_a_test(keys: &[TestKey]) -> ScalarBuffer<u32> {
    // Every row is written down, and only those that meet a test are counted, which takes no branch.
    let mut rows = vec![0; keys.len()];
    let mut count = 0;
    for (row, &key) in (0u32..).zip(keys) {
        rows[count] = row;
        count += usize::from(key != 0);
    }
    rows.truncate(count);
    rows.into()
}
