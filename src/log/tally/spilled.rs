//! Adds up more groups than fit in memory, by two sorts: one brings equal groups together, and one ranks them.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array};
use arrow::datatypes::Int64Type;

use super::combiner::TotalsRule;
use super::groups::{Group, GroupColumns};
use super::table::Tally;
use super::totals::RankedBatches;
use crate::array::Coded;
use crate::error::Result;
use crate::log::read::whole_entities;
use crate::log::sort::{EntityRows, Sorter, iterate};
use crate::log::workspace::Workspace;

pub(super) struct SpilledTallies {
    rule: TotalsRule,
    workspace: Arc<Workspace>,
    /// Its entities are kept values and states. Its columns are those of a group, and when that first appeared.
    sorter: Sorter,
    groups_so_far: i64,
}

fn integers(values: impl IntoIterator<Item = i64>) -> ArrayRef {
    Arc::new(Int64Array::from_iter_values(values))
}

/// Rows of some columns, to be sorted by some keys.
fn keyed<const KEYS: usize>(keys: [ArrayRef; KEYS], columns: Vec<ArrayRef>) -> Result<EntityRows> {
    EntityRows::new(&keys.map(Coded::from).each_ref(), columns[0].len(), columns)
}

impl SpilledTallies {
    pub(super) fn new(rule: TotalsRule, workspace: &Arc<Workspace>) -> Self {
        Self {
            rule,
            workspace: Arc::clone(workspace),
            sorter: Sorter::new(workspace, Vec::new()),
            groups_so_far: 0,
        }
    }

    /// The whole that a group has a share of goes in as a group too. With fewer states, it sorts just before its parts.
    pub(super) fn push(&mut self, tally: &Tally) -> Result<()> {
        for mut groups in tally.batches() {
            let mut wholes = Tally::default();
            groups.iter().for_each(|group| _ = wholes.add(group.prefix(self.rule.shared_states)));
            groups.extend((0..wholes.len()).map(|number| wholes.get(number)));
            let columns = GroupColumns::new(&groups);
            let keys = [&columns.kept, &columns.states].map(|key| Arc::new(key.clone()) as ArrayRef);
            let first = self.groups_so_far;
            self.groups_so_far += groups.len() as i64;
            let mut columns = columns.into_arrays();
            columns.push(integers(first..self.groups_so_far));
            self.sorter.push(keyed(keys, columns)?)?;
        }
        Ok(())
    }

    pub(super) fn rank(self) -> Result<RankedBatches> {
        let mut ranking = Sorter::new(&self.workspace, Vec::new());
        let mut whole = 0;
        for rows in iterate(whole_entities(self.sorter.finish(), &self.workspace)) {
            let rows = rows?;
            let (parts, others) = GroupColumns::from_arrays(&rows.columns);
            let mut sums = Tally::default();
            parts.iter().for_each(|part| _ = sums.add(part));

            let mut groups = Vec::<Group<'_>>::new();
            let mut shares = Vec::new();
            let mut appearances = Vec::new();
            for (number, span) in rows.spans().enumerate() {
                let group = sums.get(number);
                if group.state_keys().len() == self.rule.shared_states {
                    whole = group.count;
                    continue;
                }
                groups.push(group);
                shares.push(group.count as f64 / whole as f64);
                appearances.push(others[0].as_primitive::<Int64Type>().value(span.start));
            }
            if !groups.is_empty() {
                let counts = integers(groups.iter().map(|group| -group.count));
                let tie_ranks = integers(groups.iter().map(|group| (self.rule.tie_rank)(group).into()));
                let mut columns = GroupColumns::new(&groups).into_arrays();
                columns.push(Arc::new(Float64Array::from(shares)));
                ranking.push(keyed([counts, tie_ranks, integers(appearances)], columns)?)?;
            }
        }
        Ok(Box::new(iterate(ranking.finish()).map(|rows| {
            let rows = rows?;
            let (groups, shares) = GroupColumns::from_arrays(&rows.columns);
            Ok((groups, shares[0].as_primitive().clone()))
        })))
    }
}
