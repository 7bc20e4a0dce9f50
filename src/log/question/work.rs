//! The two kinds of work that a question can do on a lane, and how each is run.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::compute::cast;
use arrow::datatypes::SchemaRef;

use crate::error::Result;
use crate::log::read::Events;
use crate::log::tally::{Tally, Totals, TotalsRule, partial_answers};
use crate::log::workspace::Reservation;

/// What some rows of an answer are made from.
pub(in crate::log) trait AnswerRows: 'static {
    fn len(&self) -> usize;
}

impl AnswerRows for Totals {
    fn len(&self) -> usize {
        self.len()
    }
}

pub(in crate::log) enum Work<F> {
    /// Each row of the answer is about one entity, so the answers of lanes follow each other.
    Find(Box<dyn Finder<F>>),
    /// The answer counts sequences of states over all entities, so the tallies of lanes are added up.
    Count { counter: Box<dyn Counter>, rule: TotalsRule, found: fn(Totals) -> F },
}

pub(in crate::log) trait Finder<F>: Send {
    /// Reads the next rows, and gives what they settle.
    fn find(&mut self, events: Events) -> Result<Option<F>>;

    /// What is left once all rows have been read.
    fn finish(&mut self) -> Result<Option<F>>;
}

pub(in crate::log) trait Counter: Send {
    /// Counts the next rows, into the tally or into quicker tables of its own.
    fn count(&mut self, events: &Events, tally: &mut Tally) -> Result<()>;

    /// Empties its own tables into the tally. More rows may follow.
    fn flush(&mut self, tally: &mut Tally);

    /// The memory that [`Self::flush`] would free.
    fn memory_bytes(&self) -> usize;
}

/// Any question's work on one lane. It is given each batch of events, and then `None`.
pub(super) type LaneWork = Box<dyn FnMut(Option<Events>) -> Result<Vec<RecordBatch>> + Send>;

/// Has a counter give partial answers when its memory runs short, and at the end.
pub(super) fn count_lane(
    mut counter: Box<dyn Counter>,
    lane: usize,
    mut reservation: Reservation,
) -> LaneWork {
    let mut tally = Tally::default();
    let mut labels = None;
    Box::new(move |events| {
        if let Some(events) = events {
            counter.count(&events, &mut tally)?;
            labels = Some(events.meanings.labels);
            // Partial answers are a copy of the tally.
            if reservation.try_resize(2 * (tally.memory_bytes() + counter.memory_bytes())) {
                return Ok(Vec::new());
            }
        }
        counter.flush(&mut tally);
        let tally = std::mem::take(&mut tally);
        labels.as_ref().map_or(Ok(Vec::new()), |labels| partial_answers(&tally, lane, labels))
    })
}

/// So many rows of some columns, each cast to its type in `schema`.
pub(crate) fn cast_batch(columns: &[ArrayRef], rows: usize, schema: &SchemaRef) -> Result<RecordBatch> {
    let typed = columns.iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), typed.collect::<Result<_, _>>()?, &options)?)
}
