//! Turns the batches of one stream of a source into the rows of a lane.

use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, Int64Array};
use arrow::compute::cast;
use futures::stream::BoxStream;

use super::events::RowSlot;
use super::label_watch::LabelWatch;
use super::plan::{InputTraits, ReadPlan, Role};
use super::state_keys::StateKeyer;
use super::test_keys::{TestKeyer, TestResults};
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
    pub(super) input: InputTraits,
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
        self.input.columns.of(role).map(|column| &batch.columns[column]).ok_or_else(missing)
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
            test_keyer: TestKeyer::new(&layout.plan.tests),
            watched: None,
            rows_so_far: 0,
        }
    }

    /// The rows of a batch that the question needs, if there are any.
    pub(super) fn encode(&mut self, batch: &CodedBatch) -> Result<Option<EntityRows>> {
        let layout = Arc::clone(&self.layout);
        let first_number = self.rows_so_far;
        self.rows_so_far += batch.rows as i64;
        let entity_keys = layout.entity_keys.iter().map(|&role| layout.column(batch, role));
        let mut rows = EntityRows::new(&entity_keys.collect::<Result<Vec<_>>>()?, batch.rows, Vec::new())?;

        let results = self.test(batch)?;
        let needed = layout.plan.skips_rows().then(|| results.rows_that_meet_a_test());
        if let Some(needed) = &needed {
            let Some(fewer) = rows.take(needed)? else { return Ok(None) };
            rows = fewer;
        }
        let values = |column: &Coded| -> Result<ArrayRef> {
            let values = needed.as_ref().map_or_else(|| column.expand(), |needed| column.pick(needed))?;
            Ok(cast(&values, essence(values.data_type()))?)
        };
        for &slot in layout.slots.iter() {
            rows.columns.push(match slot {
                RowSlot::TestKeys => self.test_keyer.keys(&results, needed.as_ref())?,
                RowSlot::StateKeys => values(
                    &self
                        .state_keyer
                        .keys(layout.column(batch, Role::State)?, &mut lock(&self.labels))?
                        .into(),
                )?,
                RowSlot::Values(Role::Number) if layout.input.columns.of(Role::Number).is_none() => {
                    let numbers: ArrayRef =
                        Arc::new(Int64Array::from_iter_values(first_number..self.rows_so_far));
                    values(&numbers.into())?
                }
                RowSlot::Values(role) => values(layout.column(batch, role)?)?,
            });
        }
        Ok(Some(rows))
    }

    fn test(&mut self, batch: &CodedBatch) -> Result<TestResults> {
        let layout = &self.layout;
        let states = layout.plan.names_labels().then(|| layout.column(batch, Role::State)).transpose()?;
        if let (Some(watch), Some(states)) = (&layout.watch, states) {
            let watched = self.watched.replace(Arc::clone(&states.values));
            if !watched.is_some_and(|watched| Arc::ptr_eq(&watched, &states.values)) {
                watch.see(&states.values);
            }
        }
        let condition = |number| Ok((number, layout.column(batch, Role::Condition(number))?));
        let conditions = layout.plan.tests.conditions().map(condition).collect::<Result<Vec<_>>>()?;
        self.test_keyer.test(batch.rows, states, &conditions)
    }
}
