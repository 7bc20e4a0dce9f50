//! Writes a column as walk pages, for as long as they suit it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::FieldRef;

use super::entropy::walk_bits;
use super::rivals::Rivals;
use super::shelf::Shelf;
use super::tally::StateCounts;
use super::window::KeyWindow;
use crate::array::Interner;
use crate::code::{CHUNK_ROWS, Key, Model, PackedWindow, Packer, Pages};
use crate::error::{ErrorKind, Result};
use crate::file::layout::page::Outbox;
use crate::file::layout::parts::WalkPart;
use crate::file::storage::part_writer::{
    DeclinedRows, ParentKeys, PartDraft, PartWriter, UndecidedRows, WriteContext,
};

/// The most that training is expected to gain over [`walk_bits`], where another storage is anywhere near.
const PHRASE_GAIN: f64 = 1.15;

/// When a column that can be walk pages is.
#[derive(Clone)]
pub(crate) enum WalkPolicy {
    /// Unless another storage is clearly smaller for this column.
    IfSmaller(FieldRef),
    /// Unless it is past a limit. Labels keep a dictionary's order and unused values, which other storages would lose.
    IfPossible,
    Always,
}

pub(crate) struct WalkWriter {
    walks: WalkPolicy,
    window_rows: usize,
    window: KeyWindow,
    packer: Packer,
    /// The model of the last window, in its smallest code.
    model: Option<Arc<dyn Model>>,
    shelf: Shelf,
    tally: StateCounts,
    /// The windows that the columns which depend on it have not seen yet, if there are such columns.
    sealed: Option<Vec<Arc<Vec<Key>>>>,
}

impl PartWriter for WalkWriter {
    fn write(&mut self, array: &ArrayRef, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        let mut rest = Arc::clone(array);
        while !rest.is_empty() {
            let rows = rest.len().min(self.window_rows - self.window.keys.len());
            match self.window.interner.extend(&rest.slice(0, rows), &mut self.window.keys) {
                Ok(()) => rest = rest.slice(rows, rest.len() - rows),
                Err(error) if error.kind() == ErrorKind::Limit && self.may_decline() => {
                    return self.window.decline(Some(rest));
                }
                Err(error) => return Err(error),
            }
            if self.is_mostly_distinct(1 << 14)
                || self.window.keys.len() == self.window_rows && !self.seal(to)?
            {
                return self.window.decline(Some(rest).filter(|rest| !rest.is_empty()));
            }
        }
        Ok(None)
    }

    fn finish_rows(&mut self, to: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        if self.window.keys.is_empty() || self.seal(to)? { Ok(None) } else { self.window.decline(None) }
    }

    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft> {
        let Self { window, shelf, tally, .. } = *self;
        let list = window.interner.list();
        let states = list.len();
        let walk = shelf.finish(list.len(), outbox)?;
        let labels = outbox.add(list.write()?.into());
        let tallies = tally.finish(states).map(|page| page.map(|page| outbox.add(page)));
        Ok(Box::new(move |outbox, column| {
            let page = |ticket| outbox.page(ticket);
            let [counts, presence] = tallies.map(|ticket| ticket.map(page));
            let walk = Arc::new(walk(outbox));
            column.walk =
                Some(WalkPart { states, labels: page(labels), walk, dependence: None, counts, presence });
        }))
    }

    fn lead(&mut self) -> ParentKeys {
        ParentKeys { sealed: self.sealed.as_mut().map(std::mem::take).unwrap_or_default(), has_ended: false }
    }

    fn undecided(&mut self) -> Option<&mut dyn UndecidedRows> {
        self.shelf.undecided()
    }
}

impl WalkWriter {
    /// Starts a column, which it compresses `window_rows` at a time. It is a parent if other columns depend on it.
    pub(crate) fn new(
        interner: Interner,
        packer: Packer,
        walks: WalkPolicy,
        window_rows: usize,
        is_parent: bool,
    ) -> Self {
        Self {
            walks,
            window_rows,
            window: KeyWindow::new(interner),
            shelf: Shelf::new(packer.quicker()),
            packer,
            model: None,
            tally: StateCounts::default(),
            sealed: is_parent.then(Vec::new),
        }
    }

    fn may_decline(&self) -> bool {
        !matches!(self.walks, WalkPolicy::Always)
    }

    /// The column, if it is to be walk pages only while no other storage is smaller.
    fn contested(&self) -> Option<FieldRef> {
        if let WalkPolicy::IfSmaller(field) = &self.walks { Some(Arc::clone(field)) } else { None }
    }

    /// Whether the window has over `least` new states, and is so unlike a state column that it is not worth holding.
    fn is_mostly_distinct(&self, least: usize) -> bool {
        let new_states = self.window.interner.list().len() - self.window.sealed_states;
        matches!(self.walks, WalkPolicy::IfSmaller(_))
            && new_states > least
            && 2 * new_states > self.window.keys.len()
    }

    /// Writes the window as chunks, and says whether it suited them.
    fn seal(&mut self, to: &mut WriteContext) -> Result<bool> {
        let field = self.contested();
        if self.is_mostly_distinct(1000) {
            return Ok(false);
        }
        let rivals = field.as_ref().map(|field| Rivals::new(field, &self.window, to)).transpose()?;
        if rivals
            .as_ref()
            .is_some_and(|rivals| rivals.our_own_beat(walk_bits(&self.window.keys) / 8.0 / PHRASE_GAIN))
        {
            return Ok(false);
        }
        let loses = |packed: &PackedWindow, keys: &[Key]| {
            rivals.as_ref().map_or(Ok(false), |rivals| rivals.any_beats(packed.byte_len(None) as f64, keys))
        };
        let keys = &self.window.keys;
        let packed = match self.packer.pack(keys) {
            // A code that was asked for cannot take the column. That matters only if it is a state column.
            Err(error) if error.kind() == ErrorKind::Limit && self.may_decline() => {
                let is_no_matter =
                    self.sealed.is_some() || rivals.is_some() && loses(&Packer::default().pack(keys)?, keys)?;
                return if is_no_matter { Ok(false) } else { Err(error) };
            }
            packed => packed?,
        };
        // While one model keeps suiting the data, so does the choice that was made with it.
        if !packed.shares(self.model.as_ref()) && loses(&packed, keys)? {
            return Ok(false);
        }
        self.model = Some(Arc::clone(&packed.model));
        let sizes = Vec::from_iter(packed.chunks.iter().map(Pages::byte_len));
        self.shelf.settle(false, to.outbox)?;
        let paid = match self.shelf.pay_for(packed) {
            Err(_) if self.may_decline() => return Ok(false),
            paid => paid?,
        };
        let keys = Arc::new(self.window.seal(self.window.keys.len()));
        keys.chunks(CHUNK_ROWS).zip(sizes).for_each(|(keys, bytes)| self.tally.add(keys, bytes));
        self.sealed.iter_mut().for_each(|sealed| sealed.push(Arc::clone(&keys)));
        self.shelf.add(paid, keys, to.outbox).map(|()| true)
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::UInt8Array;
    use arrow::datatypes::DataType;

    use super::*;
    use crate::code::{Code, PackerOptions, TableBudget};

    #[test]
    fn a_column_takes_no_more_models_than_readers_will_hold() {
        let declines = |walks| {
            let packer = Packer::new(PackerOptions { code: Code::Phrase, ..PackerOptions::default() });
            let mut writer =
                WalkWriter::new(Interner::new(&DataType::UInt8).unwrap(), packer, walks, 64, false);
            writer.shelf.tables = TableBudget::SPENT;
            let rows: ArrayRef = Arc::new(UInt8Array::from(vec![0; 64]));
            let mut to = WriteContext { outbox: &mut Outbox::default(), entities: None, is_entity: false };
            writer.write(&rows, &mut to).map(|declined| declined.is_some())
        };
        assert!(declines(WalkPolicy::IfPossible).unwrap());
        assert_eq!(declines(WalkPolicy::Always).unwrap_err().kind(), ErrorKind::Limit);
    }
}
