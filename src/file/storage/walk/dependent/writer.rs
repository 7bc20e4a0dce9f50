//! Writes a column as a map over the keys of its parent, for as long as few rows are exceptions.

use std::sync::Arc;

use arrow::array::ArrayRef;

use super::mapped::EXCEPTIONS_PER_BYTE;
use crate::array::Interner;
use crate::code::{CHUNK_ROWS, Key};
use crate::error::{ErrorKind, Result};
use crate::file::layout::page::{Outbox, Ticket};
use crate::file::layout::parts::{Dependence, WalkPart};
use crate::file::storage::part_writer::{DeclinedRows, ParentKeys, PartDraft, PartWriter, WriteContext};
use crate::file::storage::values::stream::put_integers;
use crate::file::storage::walk::entropy::{exception_bits, walk_bits};
use crate::file::storage::walk::tally::StateCounts;
use crate::file::storage::walk::window::KeyWindow;

pub(crate) struct DependentWriter {
    parent: usize,
    window: KeyWindow,
    /// A key for each of the parent's that a sealed row has.
    map: Vec<Option<Key>>,
    exceptions: Vec<Option<Ticket>>,
    tally: StateCounts,
}

/// Gives each parent that has none yet the key that most of its rows have, if most have one.
pub(crate) fn extend_map(map: &mut Vec<Option<Key>>, parents: &[Key], keys: &[Key]) {
    let mut votes = vec![(0, 0u32); crate::code::states_in(parents)];
    for (&parent, &key) in parents.iter().zip(keys) {
        // The lead counts from 1, so that 0 is left for a parent that has no rows.
        let (leader, lead) = &mut votes[usize::from(parent)];
        (*leader, *lead) =
            if *lead <= 1 { (key, 2) } else { (*leader, if *leader == key { *lead + 1 } else { *lead - 1 }) };
    }
    map.resize(map.len().max(votes.len()), None);
    map.iter_mut()
        .zip(votes)
        .filter(|(_, (_, lead))| *lead > 0)
        .for_each(|(key, (leader, _))| _ = key.get_or_insert(leader));
}

/// The rows whose key is not the one that the map gives.
pub(crate) fn exceptions(map: &[Option<Key>], parents: &[Key], keys: &[Key]) -> impl Iterator<Item = usize> {
    (0..parents.len()).filter(|&row| map[usize::from(parents[row])] != Some(keys[row]))
}

impl DependentWriter {
    pub(crate) fn new(parent: usize, interner: Interner) -> Self {
        Self {
            parent,
            window: KeyWindow::new(interner),
            map: Vec::new(),
            exceptions: Vec::new(),
            tally: StateCounts::default(),
        }
    }

    /// Writes the rows that the parent has just sealed, and says whether they still follow it.
    fn seal(&mut self, parents: &[Key], outbox: &mut Outbox) -> Result<bool> {
        let keys = &self.window.keys[..parents.len()];
        let mut map = self.map.clone();
        extend_map(&mut map, parents, keys);
        let count = exceptions(&map, parents, keys).count();
        if count > 0 && exception_bits(count, keys.len(), self.window.interner.list().len()) > walk_bits(keys)
        {
            return Ok(false);
        }
        let mut pages = Vec::new();
        for (parents, keys) in parents.chunks(CHUNK_ROWS).zip(keys.chunks(CHUNK_ROWS)) {
            let rows = Vec::from_iter(exceptions(&map, parents, keys));
            let mut page = Vec::new();
            put_integers(
                &mut page,
                rows.iter().scan(0, |next, &row| Some(row - std::mem::replace(next, row + 1))),
            )?;
            put_integers(&mut page, rows.iter().map(|&row| keys[row].into()))?;
            if rows.len() > EXCEPTIONS_PER_BYTE * page.len() {
                return Ok(false);
            }
            pages.push((!rows.is_empty()).then_some(page));
        }
        for (page, keys) in pages.into_iter().zip(keys.chunks(CHUNK_ROWS)) {
            // Its records may cost what they would beside a bit for each row.
            self.tally.add(keys, keys.len() / 8);
            self.exceptions.push(page.map(|page| outbox.add(page)));
        }
        self.map = map;
        self.window.seal(parents.len());
        Ok(true)
    }
}

impl PartWriter for DependentWriter {
    fn write(&mut self, array: &ArrayRef, _: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        match self.window.interner.extend(array, &mut self.window.keys) {
            Err(error) if error.kind() == ErrorKind::Limit => self.window.decline(Some(Arc::clone(array))),
            interned => interned.map(|()| None),
        }
    }

    fn follow(&mut self, lead: &ParentKeys, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        let follows = lead
            .sealed
            .iter()
            .try_fold(true, |follows, keys| Ok::<_, crate::Error>(follows && self.seal(keys, to.outbox)?))?;
        if follows && !lead.has_ended { Ok(None) } else { self.window.decline(None) }
    }

    fn finish_rows(&mut self, _: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        if self.window.keys.is_empty() { Ok(None) } else { self.window.decline(None) }
    }

    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft> {
        let Self { parent, window, map, exceptions, tally } = *self;
        let list = window.interner.list();
        let mut page = Vec::new();
        put_integers(&mut page, map.into_iter().map(|key| key.unwrap_or(0).into()))?;
        let states = list.len();
        let labels = outbox.add(list.write()?.into());
        let map = outbox.add(page);
        let tallies = tally.finish(states).map(|page| page.map(|page| outbox.add(page)));
        Ok(Box::new(move |outbox, column| {
            let page = |ticket| outbox.page(ticket);
            let [counts, presence] = tallies.map(|ticket| ticket.map(page));
            let exceptions = exceptions.into_iter().map(|ticket| ticket.map(page)).collect();
            let dependence = Some(Dependence { parent, map: page(map), exceptions });
            column.walk = Some(WalkPart {
                states,
                labels: page(labels),
                walk: Arc::default(),
                dependence,
                counts,
                presence,
            });
        }))
    }
}
