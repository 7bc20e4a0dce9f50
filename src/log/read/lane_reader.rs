//! The three ways from a source to lanes, and the way from a lane to a question.

use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, new_empty_array};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, future};

use super::encoder::{CodedStream, RowEncoder, RowLayout, SharedLabels};
use super::events::{Events, KeyMeanings, RowSlot};
use super::gather::{Stretch, gather};
use super::label_watch::LabelWatch;
use super::plan::{Extent, InputTraits, ReadPlan, Role, StateForm};
use super::regroup::regroup;
use super::sessions::cut_sessions;
use super::whole_entities::whole_entities;
use crate::array::Interner;
use crate::error::Result;
use crate::log::sort::{RowStream, SortedInput, merge_inputs};
use crate::log::workspace::{Workspace, lock};

pub(in crate::log) type EventStream = BoxStream<'static, Result<Events>>;

/// Whole entities, each in order.
pub(crate) struct Lane {
    pub(in crate::log) events: EventStream,
    pub(in crate::log) workspace: Arc<Workspace>,
}

#[cfg(feature = "datafusion")]
impl Lane {
    /// The lane ends early once its answer is no longer wanted.
    pub(crate) fn only_while(self, is_wanted: impl Fn() -> bool + Send + 'static) -> Self {
        Self { events: self.events.take_while(move |_| future::ready(is_wanted())).boxed(), ..self }
    }
}

/// The rows of a file that is sorted by one key of the entity, and then by the time.
pub(crate) struct SortedFile {
    pub(crate) batches: CodedStream,
    /// About how much memory it takes while it is being read.
    pub(crate) open_bytes: usize,
}

#[derive(Clone)]
pub(crate) struct LaneReader {
    layout: Arc<RowLayout>,
    workspace: Arc<Workspace>,
}

impl LaneReader {
    pub(crate) fn new(
        plan: &Arc<ReadPlan>,
        input: InputTraits,
        watch: Option<Arc<LabelWatch>>,
        workspace: Arc<Workspace>,
    ) -> Self {
        let (entity_keys, further_keys): (Vec<_>, Vec<_>) = (0..plan.fields.by.len())
            .map(Role::By)
            .partition(|&key| input.leading_key.is_none_or(|leading| key == Role::By(leading)));
        let mut slots = Vec::new();
        slots.extend(match plan.reads.states {
            StateForm::Unread => None,
            StateForm::Keys => Some(RowSlot::StateKeys),
            StateForm::Any if input.has_few_states => Some(RowSlot::StateKeys),
            StateForm::Any => Some(RowSlot::Values(Role::State)),
        });
        slots.extend((!plan.reads.tests.is_empty()).then_some(RowSlot::TestKeys));
        slots.extend(input.columns.of(Role::Time).map(|_| RowSlot::Values(Role::Time)));
        slots.extend(input.columns.of(Role::Arrival).map(|_| RowSlot::Values(Role::Arrival)));
        slots.extend(plan.reads_numbers.then_some(RowSlot::Values(Role::Number)));
        slots.extend(plan.kept.iter().copied().map(Role::Kept).chain(further_keys).map(RowSlot::Values));
        let layout = RowLayout { plan: Arc::clone(plan), input, entity_keys, slots: slots.into(), watch };
        Self { layout: Arc::new(layout), workspace }
    }

    /// The lane of rows that have no entity and no time, and so are taken as they come.
    pub(crate) fn as_stored(&self, batches: CodedStream) -> Result<Lane> {
        let labels = self.new_labels()?;
        Ok(self.lane(self.encode(batches, &labels), labels))
    }

    /// The lane of some sorted files. Rows that tie come in the order of the files.
    pub(crate) fn merged(&self, files: Vec<SortedFile>) -> Result<Lane> {
        let labels = self.new_labels()?;
        let input = |file: SortedFile| SortedInput {
            rows: self.encode(file.batches, &labels),
            open_bytes: file.open_bytes,
        };
        let mut rows = merge_inputs(files.into_iter().map(input).collect(), self.order(), &self.workspace);
        let key_column = |key| self.layout.position(RowSlot::Values(Role::By(key)));
        let keys = Vec::from_iter((0..self.layout.plan.fields.by.len()).map(key_column));
        if keys.len() > 1 {
            rows = regroup(rows, keys, &self.workspace);
        }
        Ok(self.lane(rows, labels))
    }

    /// Reads and keeps one stretch of a table that is in no known order.
    pub(crate) async fn read_stretch(self, batches: CodedStream) -> Result<Stretch> {
        let labels = self.new_labels()?;
        let mut stretch = Stretch::new(&self.workspace, self.order());
        let mut rows = self.encode(batches, &labels);
        while let Some(rows) = rows.try_next().await? {
            stretch.push(rows)?;
        }
        stretch.labels = Some(Arc::clone(lock(&labels).labels()?.values()));
        Ok(stretch)
    }

    /// The lanes of all the stretches of such a table. It takes as long as a sort, if they need one.
    pub(crate) fn gathered(&self, stretches: Vec<Stretch>) -> Result<Vec<Lane>> {
        let labels = self.new_labels()?;
        let state_keys = self.layout.position(RowSlot::StateKeys);
        let lanes = gather(stretches, state_keys, &mut lock(&labels), &self.workspace, &self.order())?;
        Ok(lanes.into_iter().map(|rows| self.lane(rows, Arc::clone(&labels))).collect())
    }

    fn new_labels(&self) -> Result<SharedLabels> {
        Ok(Arc::new(Mutex::new(Interner::new(self.layout.plan.fields.state.data_type())?)))
    }

    /// The columns that put an entity's rows in order.
    fn order(&self) -> Vec<usize> {
        [Role::Time, Role::Arrival]
            .into_iter()
            .filter_map(|role| self.layout.position(RowSlot::Values(role)))
            .collect()
    }

    fn encode(&self, batches: CodedStream, labels: &SharedLabels) -> RowStream {
        let mut encoder = RowEncoder::new(&self.layout, labels);
        batches.try_filter_map(move |batch| future::ready(encoder.encode(&batch))).boxed()
    }

    fn lane(&self, mut rows: RowStream, labels: SharedLabels) -> Lane {
        let layout = Arc::clone(&self.layout);
        let plan = &layout.plan;
        let times = layout.position(RowSlot::Values(Role::Time));
        if let (Some(gap), Some(time), Some(column)) = (plan.gap, plan.fields.time_type(), times) {
            rows = cut_sessions(rows, column, time, gap);
        }
        let are_whole = plan.reads.extent == Extent::WholeEntity;
        if are_whole {
            rows = whole_entities(rows, &self.workspace);
        }
        let no_labels = new_empty_array(plan.fields.state.data_type());
        let mut meanings = KeyMeanings { labels: no_labels, tests: Arc::default() };
        let mut last_entity: Option<Vec<ArrayRef>> = None;
        let events = rows.map(move |rows| {
            let rows = rows?;
            let before = if are_whole { None } else { last_entity.replace(rows.last_entity()) };
            let continues = before.map_or(Ok(false), |before| rows.continues(&before))?;
            let labels = lock(&labels);
            if meanings.labels.len() < labels.list().len() {
                meanings.labels = Arc::clone(labels.labels()?.values());
            }
            layout.plan.tests.catch_up(&mut meanings.tests);
            Ok(Events { rows, slots: Arc::clone(&layout.slots), meanings: meanings.clone(), continues })
        });
        Lane { events: events.boxed(), workspace: Arc::clone(&self.workspace) }
    }
}
