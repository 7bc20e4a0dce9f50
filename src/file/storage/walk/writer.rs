//! Writes a column as walk pages, for as long as they suit it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::FieldRef;

use super::entropy::walk_bits;
use super::rivals::Rivals;
use super::tally::Tally;
use super::window::Window;
use crate::array::Interner;
use crate::code::{CHUNK_ROWS, Code, Key, Model, Packed, Packer, TableBudget};
use crate::error::{ErrorKind, Result};
use crate::file::layout::page::{Outbox, Page, Ticket};
use crate::file::layout::parts::{ChunkEntry, Walk, WalkPart};
use crate::file::storage::part_writer::{Declined, Draft, Lead, PartWriter, Writing};

/// The most that training is expected to gain over [`walk_bits`], where another storage is anywhere near.
const PHRASE_GAIN: f64 = 1.15;

/// When a column that can be walk pages is.
#[derive(Clone)]
pub(crate) enum Walks {
    /// Unless another storage is clearly smaller for this column.
    IfSmaller(FieldRef),
    /// Unless it is past a limit. Labels keep a dictionary's order and unused values, which other storages would lose.
    IfPossible,
    Always,
}

pub(crate) struct WalkWriter {
    walks: Walks,
    window_rows: usize,
    window: Window,
    packer: Packer,
    /// The models before the current one, which is held back so that it can lie beside the labels.
    models: Vec<(Code, Ticket)>,
    model: Option<Arc<dyn Model>>,
    chunks: Vec<(ChunkEntry, Ticket)>,
    tally: Tally,
    tables: TableBudget,
    /// The windows that the columns which depend on it have not seen yet, if there are such columns.
    sealed: Option<Vec<Vec<Key>>>,
}

impl PartWriter for WalkWriter {
    fn write(&mut self, array: &ArrayRef, to: &mut Writing) -> Result<Option<Declined>> {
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

    fn finish_rows(&mut self, to: &mut Writing) -> Result<Option<Declined>> {
        if self.window.keys.is_empty() || self.seal(to)? { Ok(None) } else { self.window.decline(None) }
    }

    fn finish(mut self: Box<Self>, outbox: &mut Outbox) -> Result<Draft> {
        self.write_model(outbox);
        let Self { window, models, chunks, tally, .. } = *self;
        let list = window.interner.list();
        let (states, labels) = (list.len(), outbox.add(list.write()?.into()));
        let tallies = tally.finish(states).map(|page| page.map(|page| outbox.add(page)));
        Ok(Box::new(move |outbox, column| {
            let page = |ticket| outbox.page(ticket);
            let [counts, presence] = tallies.map(|ticket| ticket.map(page));
            let models = models.into_iter().map(|(code, ticket)| (code, page(ticket))).collect();
            let chunks = chunks
                .into_iter()
                .map(|(entry, ticket)| ChunkEntry { page: page(ticket), ..entry })
                .collect();
            let walk = Arc::new(Walk { states, models, chunks, stored_bytes: 0 });
            column.walk =
                Some(WalkPart { states, labels: page(labels), walk, dependence: None, counts, presence });
        }))
    }

    fn lead(&mut self) -> Lead {
        Lead { sealed: self.sealed.as_mut().map(std::mem::take).unwrap_or_default(), has_ended: false }
    }
}

impl WalkWriter {
    /// Starts a column, which it compresses `window_rows` at a time. It is a parent if other columns depend on it.
    pub(crate) fn new(
        interner: Interner,
        packer: Packer,
        walks: Walks,
        window_rows: usize,
        is_parent: bool,
    ) -> Self {
        Self {
            walks,
            window_rows,
            window: Window::new(interner),
            packer,
            models: Vec::new(),
            model: None,
            chunks: Vec::new(),
            tally: Tally::default(),
            tables: TableBudget::new(0),
            sealed: is_parent.then(Vec::new),
        }
    }

    fn may_decline(&self) -> bool {
        !matches!(self.walks, Walks::Always)
    }

    /// The column, if it is to be walk pages only while no other storage is smaller.
    fn contested(&self) -> Option<FieldRef> {
        if let Walks::IfSmaller(field) = &self.walks { Some(Arc::clone(field)) } else { None }
    }

    /// Whether the window has over `least` new states, and is so unlike a state column that it is not worth holding.
    fn is_mostly_distinct(&self, least: usize) -> bool {
        let new_states = self.window.interner.list().len() - self.window.sealed_states;
        matches!(self.walks, Walks::IfSmaller(_))
            && new_states > least
            && 2 * new_states > self.window.keys.len()
    }

    /// Writes the window as chunks, and says whether it suited them.
    fn seal(&mut self, to: &mut Writing) -> Result<bool> {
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
        let loses = |packed: &Packed, keys: &[Key]| {
            let bytes = packed.chunks.iter().map(|pages| pages.byte_len()).sum::<usize>()
                + packed.model.bytes().len();
            rivals.as_ref().map_or(Ok(false), |rivals| rivals.any_beats(bytes as f64, keys))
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
        if packed.model_is_new && loses(&packed, keys)? {
            return Ok(false);
        }
        match self.pay_for(&packed) {
            Err(_) if self.may_decline() => Ok(false),
            paid => paid.and_then(|()| self.add(packed, to.outbox)).map(|()| true),
        }
    }

    /// Fails if readers would refuse to hold one more model.
    fn pay_for(&mut self, packed: &Packed) -> Result<()> {
        self.tables.earn(packed.chunks.iter().map(|pages| pages.byte_len()).sum());
        if packed.model_is_new {
            self.tables.earn(packed.model.bytes().len());
            self.tables.spend(packed.model.as_ref())?;
        }
        Ok(())
    }

    fn add(&mut self, packed: Packed, outbox: &mut Outbox) -> Result<()> {
        if packed.model_is_new {
            self.write_model(outbox);
            self.model = Some(Arc::clone(&packed.model));
        }
        let (mut start, window) = (self.window.first_row, self.window.seal(self.window.keys.len()));
        for (pages, keys) in packed.chunks.into_iter().zip(window.chunks(CHUNK_ROWS)) {
            self.tally.add(keys, pages.byte_len());
            let entry = ChunkEntry {
                rows: start..start + pages.rows,
                model: self.models.len(),
                milestone_bits: pages.milestones.len(),
                block_bits: pages.blocks.len(),
                offset_bits: Arc::clone(&packed.model).open(pages.clone())?.offset_bits(),
                page: Page::default(),
            };
            start = entry.rows.end;
            self.chunks
                .push((entry, outbox.add([&pages.milestones.bytes()[..], pages.blocks.bytes()].concat())));
        }
        if let Some(sealed) = &mut self.sealed {
            sealed.push(window);
        }
        Ok(())
    }

    fn write_model(&mut self, outbox: &mut Outbox) {
        self.models.extend(self.model.take().map(|model| (model.code(), outbox.add(model.bytes().to_vec()))));
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::UInt8Array;
    use arrow::datatypes::DataType;

    use super::*;
    use crate::code::Encoding;

    #[test]
    fn a_column_takes_no_more_models_than_readers_will_hold() {
        let declines = |walks| {
            let packer = Packer::new(Encoding { code: Code::Phrase, ..Encoding::default() });
            let mut writer =
                WalkWriter::new(Interner::new(&DataType::UInt8).unwrap(), packer, walks, 64, false);
            writer.tables = TableBudget::SPENT;
            let rows: ArrayRef = Arc::new(UInt8Array::from(vec![0; 64]));
            let mut to = Writing { outbox: &mut Outbox::default(), entities: None, is_entity: false };
            writer.write(&rows, &mut to).map(|declined| declined.is_some())
        };
        assert!(declines(Walks::IfPossible).unwrap());
        assert_eq!(declines(Walks::Always).unwrap_err().kind(), ErrorKind::Limit);
    }
}
