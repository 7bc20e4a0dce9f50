//! Adds up the partial answers of all lanes.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};

use super::groups::{Group, GroupColumns};
use super::partial::{open_partial, split_partials};
use super::spilled::SpilledTallies;
use super::table::Tally;
use super::totals::{RankedBatches, Totals};
use crate::array::Interner;
use crate::error::Result;
use crate::log::read::SourceFields;
use crate::log::sort::{EntityRows, Spool};
use crate::log::workspace::{Reservation, Workspace};

/// The rows in the first batch, which is often all that a query wants. Each later one has four times as many.
const FIRST_BATCH_ROWS: usize = 32;
/// What it takes to put a group in its place among the others.
const RANKING_BYTES: usize = 32;

/// How a question's groups relate to each other.
#[derive(Clone, Copy)]
pub(in crate::log) struct TotalsRule {
    /// A group's share is of all those with the same kept values and so many first states. It has more states than that.
    pub(in crate::log) shared_states: usize,
    /// Groups with equal counts come in the order of this, and then in that of their first appearance.
    pub(in crate::log) tie_rank: fn(&Group<'_>) -> u32,
}

pub(in crate::log) struct Combiner {
    rule: TotalsRule,
    fields: Arc<SourceFields>,
    workspace: Arc<Workspace>,
    /// The order of ties must not depend on which lane was quickest, so partial answers wait until all have come.
    lanes: BTreeMap<u64, Spool>,
}

impl Combiner {
    pub(in crate::log) fn new(rule: TotalsRule, fields: SourceFields, workspace: Arc<Workspace>) -> Self {
        Self { rule, fields: Arc::new(fields), workspace, lanes: BTreeMap::new() }
    }

    pub(in crate::log) fn push(&mut self, partials: &RecordBatch) -> Result<()> {
        split_partials(partials).try_for_each(|(lane, lists)| {
            let spool = self.lanes.entry(lane).or_insert_with(|| Spool::new(&self.workspace));
            spool.push(EntityRows::new(&[], 1, lists)?)
        })
    }

    /// The commonest groups come first, and batches are made as they are asked for.
    pub(in crate::log) fn finish(self) -> Result<impl Iterator<Item = Result<Totals>> + Send + use<>> {
        let Self { rule, fields, workspace, lanes } = self;
        let mut labels = Interner::new(fields.state.data_type())?;
        let mut tally = Tally::default();
        let mut reservation = Reservation::new(&workspace);
        let mut spilled: Option<SpilledTallies> = None;
        for partial in lanes.into_values().flatten() {
            let (own_labels, groups) = open_partial(&partial?.columns);
            add_partial(&mut tally, &mut labels, &own_labels, &groups)?;
            if !reservation.try_resize(tally.memory_bytes() + RANKING_BYTES * tally.len()) {
                let spilled = spilled.get_or_insert_with(|| SpilledTallies::new(rule, &workspace));
                spilled.push(&std::mem::take(&mut tally))?;
            }
        }
        let batches = match spilled {
            None => rank(tally, rule, reservation),
            Some(mut spilled) => {
                spilled.push(&tally)?;
                drop((tally, reservation));
                spilled.rank()?
            }
        };
        let labels = Arc::clone(labels.labels()?.values());
        Ok(batches.map(move |batch| Totals::new(batch?, &labels, &fields)))
    }
}

/// Adds groups whose keys stand for labels of their own.
fn add_partial(
    tally: &mut Tally,
    labels: &mut Interner,
    own_labels: &ArrayRef,
    groups: &GroupColumns,
) -> Result<()> {
    let mut keys = Vec::new();
    labels.extend(own_labels, &mut keys)?;
    let are_own = keys.iter().enumerate().all(|(own, &key)| own == usize::from(key));
    let mut states = Vec::new();
    for group in groups.iter() {
        if are_own {
            tally.add(group);
        } else {
            states.clear();
            states.extend(group.state_keys().flat_map(|own| keys[usize::from(own)].to_le_bytes()));
            tally.add(Group { states: &states, ..group });
        }
    }
    Ok(())
}

fn rank(tally: Tally, rule: TotalsRule, reservation: Reservation) -> RankedBatches {
    let mut wholes = Tally::default();
    let mut whole_of = Vec::<usize>::with_capacity(tally.len());
    let mut order = Vec::with_capacity(tally.len());
    for number in 0..tally.len() {
        let group = tally.get(number);
        whole_of.push(wholes.add_like(whole_of.last().copied(), group.prefix(rule.shared_states)));
        order.push((Reverse(group.count), (rule.tie_rank)(&group), number));
    }
    order.sort_by_key(|&(count, tie_rank, _)| (count, tie_rank));
    let mut done = 0;
    Box::new(std::iter::from_fn(move || {
        let _held = &reservation;
        let next = &order[done..order.len().min(4 * done + FIRST_BATCH_ROWS)];
        let groups = tally.batch(next.iter().map(|&(.., number)| number));
        done += groups.len();
        let shares = groups
            .iter()
            .zip(next)
            .map(|(group, &(.., number))| group.count as f64 / wholes.count(whole_of[number]) as f64);
        (!groups.is_empty()).then(|| Ok((GroupColumns::new(&groups), shares.collect())))
    }))
}
