//! Brings each entity's rows together, for a table whose order is not known.
//!
//! The table is read once, in consecutive stretches, and its rows are kept. If they prove to be together and in
//! order already, they are given back as they came. Otherwise they are sorted.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt16Array};
use arrow::compute::{concat, take};
use arrow::datatypes::UInt16Type;

use super::arrange::{Groups, order_within, row_order};
use super::rows::{Rows, bytes_of};
use super::sort::Sorter;
use super::spool::{Scratch, Spool};
use crate::array::Interner;
use crate::error::Result;

/// With more bytes of pieces than this, it is not worth finding out whether an entity comes back.
const MOST_ENTITY_BYTES: usize = 32 << 20;
/// A log in arrival order shows it within this many pieces.
const FIRST_PIECES: usize = 1 << 16;

/// Whole entities, each in order.
pub(crate) type Lane = Box<dyn Iterator<Item = Result<Rows>> + Send>;

/// Whether rows so far have each piece in order, and which entities the pieces have.
struct Check {
    order: Vec<usize>,
    /// The entity of each piece. It is `None` once the rows are known to need a sort.
    entities: Option<Vec<ArrayRef>>,
    bytes: usize,
    ends: Option<[Rows; 2]>,
}

impl Check {
    /// Takes in rows that are each in order, from their first to their last, with the entities of their pieces.
    fn join(&mut self, [first, last]: [Rows; 2], mut entities: Option<Vec<ArrayRef>>) -> Result<()> {
        if let (Some([_, before]), Some(new)) = (&self.ends, &mut entities)
            && first.starts_with(&before.entities)?
        {
            new[0] = new[0].slice(1, new[0].len() - 1);
            entities = entities
                .filter(|_| row_order(before, &first, &self.order).is_ok_and(|order| order(0, 0).is_le()));
        }
        self.bytes += entities.iter().flatten().map(bytes_of).sum::<usize>();
        let all = self.entities.take().zip(entities).filter(|_| self.bytes <= MOST_ENTITY_BYTES);
        self.entities = all.map(|(mut all, new)| {
            all.extend(new.into_iter().filter(|new| !new.is_empty()));
            all
        });
        self.ends = Some([self.ends.take().map_or(first, |[first, _]| first), last]);
        Ok(())
    }

    fn is_together(&self) -> Result<bool> {
        let Some(entities) = &self.entities else { return Ok(false) };
        if entities.is_empty() {
            return Ok(true);
        }
        let all = concat(&Vec::from_iter(entities.iter().map(AsRef::as_ref)))?;
        Ok(Groups::of(&all.slice(0, all.len().min(FIRST_PIECES)))?.are_distinct()
            && Groups::of(&all)?.are_distinct())
    }
}

/// The rows of one stretch of a table. Their first column holds keys.
pub(crate) struct Stretch {
    /// The rows of its first entity, which may have started in an earlier stretch, and then all others.
    head: Spool,
    body: Spool,
    check: Check,
}

impl Stretch {
    /// Each entity's rows are to be in the order of the columns at `order`.
    pub(crate) fn new(scratch: &Arc<Scratch>, order: Vec<usize>) -> Self {
        let check = Check { order, entities: Some(Vec::new()), bytes: 0, ends: None };
        Self { head: Spool::new(scratch), body: Spool::new(scratch), check }
    }

    pub(crate) fn push(&mut self, rows: Rows) -> Result<()> {
        let is_first =
            self.check.ends.as_ref().map_or(Ok(true), |[first, _]| rows.starts_with(&first.entities))?;
        let head = if is_first && self.body.is_empty() { rows.span(0).end } else { 0 };
        let is_in_order = self.check.entities.is_some() && order_within(&rows, &self.check.order)?.is_none();
        if let [Some(first), Some(last)] = [0, rows.len() - 1].map(|row| rows.slice(row..row + 1)) {
            self.check.join([first, last], is_in_order.then(|| vec![Arc::clone(&rows.entities)]))?;
        }
        rows.slice(0..head).map(|rows| self.head.push(rows)).transpose()?;
        rows.slice(head..rows.len()).map_or(Ok(()), |rows| self.body.push(rows))
    }
}

/// The entities of consecutive stretches, each of which has labels of its own, under the keys of `labels`.
pub(crate) fn lanes(
    stretches: Vec<(Stretch, ArrayRef)>,
    labels: &mut Interner,
    scratch: &Arc<Scratch>,
    order: Vec<usize>,
) -> Result<Vec<Lane>> {
    let mut check = Check { order: order.clone(), entities: Some(Vec::new()), bytes: 0, ends: None };
    let (mut lanes, mut has_body): (Vec<Lane>, _) = (vec![Box::new(std::iter::empty())], false);
    for (Stretch { head, body, check: own }, own_labels) in stretches {
        own.ends.map(|ends| check.join(ends, own.entities)).transpose()?;
        let mut keys = Vec::new();
        labels.extend(&own_labels, &mut keys)?;
        let keys =
            keys.iter().zip(0..=u16::MAX).any(|(&key, own)| key != own).then(|| UInt16Array::from(keys));
        for (spool, is_body) in
            [(head, false), (body, true)].into_iter().filter(|(spool, _)| !spool.is_empty())
        {
            let keys = keys.clone();
            let rows = spool.map(move |rows| translate(rows?, keys.as_ref()));
            // A body starts with a new entity, so it can start a lane.
            let before = if is_body && std::mem::replace(&mut has_body, true) { None } else { lanes.pop() };
            lanes.push(Box::new(before.into_iter().flatten().chain(rows)));
        }
    }
    if check.is_together()? {
        return Ok(lanes);
    }
    let sort = |lane: Lane| {
        let mut sorter = Sorter::new(scratch, order.clone());
        lane.into_iter().try_for_each(|rows| sorter.push(rows?))?;
        sorter.end_block().map(|()| sorter)
    };
    let sorters = std::thread::scope(|scope| {
        let threads = Vec::from_iter(lanes.into_iter().map(|lane| scope.spawn(|| sort(lane))));
        Vec::from_iter(
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        )
    });
    let mut all = Sorter::new(scratch, order);
    sorters.into_iter().try_for_each(|sorter| all.append(sorter?))?;
    Ok(vec![Box::new(all.finish()?)])
}

fn translate(mut rows: Rows, keys: Option<&UInt16Array>) -> Result<Rows> {
    if let Some(keys) = keys {
        rows.columns[0] = take(keys, rows.columns[0].as_primitive::<UInt16Type>(), None)?;
    }
    Ok(rows)
}
