//! Merges streams that are each sorted by entity, and then by some columns.
//!
//! It holds some rows of every stream. The least of their last rows is a *frontier*, as is any row before that one:
//! no later row can come before it. So all rows up to a frontier are joined into one batch and arranged. An entity's
//! pieces end up end to end, in the order of their streams, and its rows are sorted only if that leaves them out of
//! order.

use std::cmp::Ordering;

use futures::future::try_join_all;
use futures::stream::BoxStream;
use futures::{FutureExt, Stream, StreamExt, TryStreamExt, stream};

use super::arrange::arrange;
use super::rows::{EntityRows, compare_rows};
use crate::error::Result;

/// A step takes about this many rows at most, so that what it arranges stays in the processor's cache.
const STEP_ROWS: usize = 1 << 17;
/// But it costs time for every stream, which fewer rows would not be worth.
const FEWEST_ROWS_OF_A_STREAM: usize = 1 << 12;

pub(crate) type RowStream = BoxStream<'static, Result<EntityRows>>;

/// The items of a stream whose sources never wait. It may still yield now and then, as a merge of many does.
pub(crate) fn iterate<S: Stream + Unpin>(mut stream: S) -> impl Iterator<Item = S::Item> {
    std::iter::from_fn(move || std::iter::repeat_with(|| stream.next().now_or_never()).flatten().next()?)
}

/// The rows of all streams, by entity and then by the columns at `order`. Ties keep the order of the streams.
/// It holds about one batch of each, and up to two.
pub(super) fn merge(mut streams: Vec<RowStream>, order: Vec<usize>) -> RowStream {
    if streams.len() == 1 {
        return streams.remove(0);
    }
    let inputs =
        streams.into_iter().map(|stream| MergeInput { stream: Some(stream), held: None, batch_rows: 0 });
    let merged = stream::try_unfold((Vec::from_iter(inputs), order), |(mut inputs, order)| async {
        try_join_all(inputs.iter_mut().map(MergeInput::fill)).await?;
        inputs.retain(|input| input.held.is_some());
        Ok(step(&mut inputs, &order)?.map(|rows| (rows, (inputs, order))))
    });
    merged.boxed()
}

struct MergeInput {
    /// It is `None` once it has ended.
    stream: Option<RowStream>,
    held: Option<EntityRows>,
    /// The rows in the largest batch that it gave.
    batch_rows: usize,
}

impl MergeInput {
    /// Reads on before its rows run out. A step costs time for every stream, so none may hold it back with a few rows.
    async fn fill(&mut self) -> Result<()> {
        let mut batches = Vec::from_iter(self.held.take());
        let mut rows = batches.first().map_or(0, EntityRows::len);
        while let Some(stream) = self.stream.as_mut().filter(|_| 2 * rows <= self.batch_rows) {
            match stream.try_next().await? {
                Some(next) => {
                    rows += next.len();
                    self.batch_rows = self.batch_rows.max(next.len());
                    batches.push(next);
                }
                None => self.stream = None,
            }
        }
        self.held = (!batches.is_empty()).then(|| EntityRows::concat(&batches)).transpose()?;
        Ok(())
    }
}

/// Takes the rows up to the frontier out of the inputs.
fn step(inputs: &mut [MergeInput], order: &[usize]) -> Result<Option<EntityRows>> {
    let mut frontier: Option<(usize, EntityRows)> = None;
    let share = (STEP_ROWS / inputs.len().max(1)).max(FEWEST_ROWS_OF_A_STREAM);
    for (position, input) in inputs.iter().enumerate() {
        let held = input.held.as_ref().filter(|held| input.stream.is_some() || held.len() > share);
        let Some(last) = held.and_then(|held| held.slice(held.len().min(share) - 1..held.len().min(share)))
        else {
            continue;
        };
        if frontier.as_ref().map_or(Ok(1), |(_, least)| rows_before(&last, least, order, false))? == 1 {
            frontier = Some((position, last));
        }
    }
    let mut ready = Vec::new();
    for (position, input) in inputs.iter_mut().enumerate() {
        let Some(held) = input.held.take() else { continue };
        let count = match &frontier {
            Some((owner, row)) => rows_before(&held, row, order, position <= *owner)?,
            None => held.len(),
        };
        ready.extend(held.slice(0..count));
        input.held = held.slice(count..held.len());
    }
    (!ready.is_empty()).then(|| arrange(EntityRows::concat(&ready)?, order)).transpose()
}

/// How many of some sorted rows come before one other row, counting those that tie with it or not.
fn rows_before(rows: &EntityRows, row: &EntityRows, order: &[usize], counts_ties: bool) -> Result<usize> {
    let entity = compare_rows(&rows.entities, &row.entities)?;
    let piece = first_where(0..rows.ends.len(), |piece| entity(piece, 0).is_ge());
    if piece == rows.ends.len() {
        return Ok(rows.len());
    }
    let span = rows.span(piece);
    if entity(piece, 0).is_gt() {
        return Ok(span.start);
    }
    let compare = compare_rows(&rows.columns_at(order), &row.columns_at(order))?;
    let past = if counts_ties { Ordering::Greater } else { Ordering::Equal };
    Ok(first_where(span, |own| compare(own, 0) >= past))
}

/// The first of a range for which `holds` does, or its end. It must hold from there on.
pub(crate) fn first_where(mut range: std::ops::Range<usize>, holds: impl Fn(usize) -> bool) -> usize {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        if holds(middle) { range.end = middle } else { range.start = middle + 1 }
    }
    range.start
}
