//! Brings each entity's rows together, for a table whose order is not known.
//!
//! The table is read once, in consecutive stretches, and its rows are kept. If they prove to be together and in
//! order already, they are given back as they came. Otherwise they are sorted.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt16Array};
use arrow::compute::take;
use arrow::datatypes::UInt16Type;
use futures::{StreamExt, stream};

use crate::array::Interner;
use crate::error::Result;
use crate::log::sort::{
    EntityRows, RowStream, Sorter, Spool, ValueGroups, bytes_of, compare_rows, concat_columns, order_within,
};
use crate::log::workspace::{Reservation, Workspace};

/// With more bytes of pieces than this, it is not worth finding out whether an entity comes back.
const MOST_ENTITY_BYTES: usize = 32 << 20;
/// Finding out takes about this many times their bytes.
const CHECK_GROWTH: usize = 4;
/// A log in arrival order shows it within this many pieces.
const FIRST_PIECES: usize = 1 << 16;

type KeptRows = Box<dyn Iterator<Item = Result<EntityRows>> + Send>;

/// The keys of the entities of some pieces, batch by batch.
type PieceEntities = Vec<Vec<ArrayRef>>;

/// Whether rows so far have each piece in order, and which entities the pieces have.
struct OrderEvidence {
    order: Vec<usize>,
    /// It is `None` once the rows are known to need a sort.
    entities: Option<PieceEntities>,
    bytes: usize,
    reservation: Reservation,
    /// The first row and the last.
    ends: Option<[EntityRows; 2]>,
}

impl OrderEvidence {
    fn new(workspace: &Arc<Workspace>, order: Vec<usize>) -> Self {
        Self {
            order,
            entities: Some(Vec::new()),
            bytes: 0,
            reservation: Reservation::new(workspace),
            ends: None,
        }
    }

    /// Takes in rows that are each in order, from their first to their last, with the entities of their pieces.
    fn join(&mut self, [first, last]: [EntityRows; 2], mut entities: Option<PieceEntities>) -> Result<()> {
        if let (Some([_, before]), Some(new)) = (&self.ends, &mut entities)
            && first.continues(&before.entities)?
        {
            new[0].iter_mut().for_each(|key| *key = key.slice(1, key.len() - 1));
            let compare = compare_rows(&before.columns_at(&self.order), &first.columns_at(&self.order))?;
            entities = entities.filter(|_| compare(0, 0).is_le());
        }
        self.bytes += entities.iter().flatten().flatten().map(bytes_of).sum::<usize>();
        let fits = self.bytes <= MOST_ENTITY_BYTES && self.reservation.try_resize(CHECK_GROWTH * self.bytes);
        match (&mut self.entities, entities) {
            (Some(all), Some(new)) if fits => {
                all.extend(new.into_iter().filter(|keys| keys.iter().all(|key| !key.is_empty())));
            }
            _ => {
                self.entities = None;
                self.bytes = 0;
                self.reservation.shrink_to(0);
            }
        }
        self.ends = Some([self.ends.take().map_or(first, |[first, _]| first), last]);
        Ok(())
    }

    fn is_together(&self) -> Result<bool> {
        let Some(entities) = &self.entities else { return Ok(false) };
        if entities.is_empty() {
            return Ok(true);
        }
        let all = concat_columns(&Vec::from_iter(entities.iter().map(Vec::as_slice)))?;
        let first = Vec::from_iter(all.iter().map(|key| key.slice(0, key.len().min(FIRST_PIECES))));
        Ok(ValueGroups::of(&first)?.are_distinct() && ValueGroups::of(&all)?.are_distinct())
    }
}

/// The rows of one stretch of a table.
pub(crate) struct Stretch {
    /// The rows of its first entity, which may have started in an earlier stretch, and then all others.
    head: Spool,
    body: Spool,
    evidence: OrderEvidence,
    /// What its state keys stand for.
    pub(super) labels: Option<ArrayRef>,
}

impl Stretch {
    /// Each entity's rows are to be in the order of the columns at `order`.
    pub(super) fn new(workspace: &Arc<Workspace>, order: Vec<usize>) -> Self {
        let evidence = OrderEvidence::new(workspace, order);
        Self { head: Spool::new(workspace), body: Spool::new(workspace), evidence, labels: None }
    }

    pub(super) fn push(&mut self, rows: EntityRows) -> Result<()> {
        let evidence = &mut self.evidence;
        let is_first =
            evidence.ends.as_ref().map_or(Ok(true), |[first, _]| rows.continues(&first.entities))?;
        let head = if is_first && self.body.is_empty() { rows.span(0).end } else { 0 };
        let is_in_order = evidence.entities.is_some() && order_within(&rows, &evidence.order)?.is_none();
        if let [Some(first), Some(last)] = [0, rows.len() - 1].map(|row| rows.slice(row..row + 1)) {
            evidence.join([first, last], is_in_order.then(|| vec![rows.entities.clone()]))?;
        }
        rows.slice(0..head).map(|rows| self.head.push(rows)).transpose()?;
        rows.slice(head..rows.len()).map_or(Ok(()), |rows| self.body.push(rows))
    }
}

/// The entities of consecutive stretches, in lanes. Any column of `state_keys` gets the keys of `labels`.
pub(super) fn gather(
    stretches: Vec<Stretch>,
    state_keys: Option<usize>,
    labels: &mut Interner,
    workspace: &Arc<Workspace>,
    order: &[usize],
) -> Result<Vec<RowStream>> {
    let mut evidence = OrderEvidence::new(workspace, order.to_vec());
    let mut lanes: Vec<KeptRows> = vec![Box::new(std::iter::empty())];
    let mut has_body = false;
    for Stretch { head, body, evidence: own, labels: own_labels } in stretches {
        drop(own.reservation);
        own.ends.map(|ends| evidence.join(ends, own.entities)).transpose()?;
        let mut keys = Vec::new();
        own_labels.iter().try_for_each(|own_labels| labels.extend(own_labels, &mut keys))?;
        let are_others = keys.iter().zip(0..=u16::MAX).any(|(&key, own)| key != own);
        let translation = state_keys.filter(|_| are_others).map(|column| (column, UInt16Array::from(keys)));
        for (spool, is_body) in
            [(head, false), (body, true)].into_iter().filter(|(spool, _)| !spool.is_empty())
        {
            let translation = translation.clone();
            let rows = spool.map(move |rows| translate(rows?, translation.as_ref()));
            // A body starts with a new entity, so it can start a lane.
            let before = if is_body && std::mem::replace(&mut has_body, true) { None } else { lanes.pop() };
            lanes.push(Box::new(before.into_iter().flatten().chain(rows)));
        }
    }
    if evidence.is_together()? {
        return Ok(lanes.into_iter().map(|lane| stream::iter(lane).boxed()).collect());
    }
    drop(evidence);
    Ok(vec![sort_in_parallel(lanes, workspace, order)?])
}

fn sort_in_parallel(parts: Vec<KeptRows>, workspace: &Arc<Workspace>, order: &[usize]) -> Result<RowStream> {
    let sort = |mut part: KeptRows| {
        let mut sorter = Sorter::new(workspace, order.to_vec());
        part.try_for_each(|rows| sorter.push(rows?))?;
        sorter.end_block().map(|()| sorter)
    };
    let mut all = Sorter::new(workspace, order.to_vec());
    std::thread::scope(|scope| {
        let threads = Vec::from_iter(parts.into_iter().map(|part| scope.spawn(|| sort(part))));
        threads.into_iter().try_for_each(|thread| {
            all.append(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
        })
    })?;
    Ok(all.finish())
}

fn translate(mut rows: EntityRows, translation: Option<&(usize, UInt16Array)>) -> Result<EntityRows> {
    if let Some((column, keys)) = translation {
        rows.columns[*column] = take(keys, rows.columns[*column].as_primitive::<UInt16Type>(), None)?;
    }
    Ok(rows)
}
