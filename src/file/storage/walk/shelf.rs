//! Takes the packed windows of a column, and writes their models and chunks as pages.

use std::sync::Arc;

use crate::code::{Code, Key, Model, PackedWindow, Packer, TableBudget};
use crate::error::Result;
use crate::file::layout::page::{Outbox, Page, Ticket};
use crate::file::layout::parts::{ChunkEntry, WalkPages};
use crate::file::storage::part_writer::UndecidedRows;

/// A packed window, and what it would leave of the memory that readers give to models.
pub(super) struct PaidWindow {
    packed: PackedWindow,
    tables: TableBudget,
}

struct HeldWindow {
    keys: Arc<Vec<Key>>,
    smallest: PaidWindow,
    quicker: Option<PaidWindow>,
}

pub(super) struct Shelf {
    /// The models before the current one, which is held back so that it can lie beside the labels.
    models: Vec<(Code, Ticket)>,
    model: Option<Arc<dyn Model>>,
    chunks: Vec<(ChunkEntry, Ticket)>,
    pub(super) tables: TableBudget,
    /// The packer of a quicker code, if the file may choose that, and the window that waits for its choice.
    quicker: Option<Packer>,
    held: Option<HeldWindow>,
}

impl Shelf {
    pub(super) fn new(quicker: Option<Packer>) -> Self {
        Self {
            models: Vec::new(),
            model: None,
            chunks: Vec::new(),
            tables: TableBudget::new(0),
            quicker,
            held: None,
        }
    }

    /// Fails if readers would refuse to hold one more model. No window may be held.
    pub(super) fn pay_for(&self, packed: PackedWindow) -> Result<PaidWindow> {
        let mut tables = self.tables;
        tables.earn(packed.byte_len(self.model.as_ref()));
        if !packed.shares(self.model.as_ref()) {
            tables.spend(packed.model.as_ref())?;
        }
        Ok(PaidWindow { packed, tables })
    }

    /// Takes the next window, which has these keys.
    pub(super) fn add(
        &mut self,
        smallest: PaidWindow,
        keys: Arc<Vec<Key>>,
        outbox: &mut Outbox,
    ) -> Result<()> {
        if self.quicker.is_none() || smallest.packed.is_quick {
            return self.write(smallest, outbox);
        }
        self.held = Some(HeldWindow { keys, smallest, quicker: None });
        Ok(())
    }

    pub(super) fn undecided(&mut self) -> Option<&mut dyn UndecidedRows> {
        self.held.is_some().then_some(self)
    }

    fn write(&mut self, PaidWindow { packed, tables }: PaidWindow, outbox: &mut Outbox) -> Result<()> {
        self.tables = tables;
        if !packed.shares(self.model.as_ref()) {
            self.write_model(outbox);
            self.model = Some(Arc::clone(&packed.model));
        }
        for pages in packed.chunks {
            let start = self.chunks.last().map_or(0, |(last, _)| last.rows.end);
            let entry = ChunkEntry {
                rows: start..start + pages.rows,
                model: self.models.len(),
                milestone_bits: pages.milestones.len(),
                block_bits: pages.blocks.len(),
                offset_bits: Arc::clone(&packed.model).open(pages.clone())?.offset_bits(),
                page: Page::default(),
            };
            self.chunks
                .push((entry, outbox.add([&pages.milestones.bytes()[..], pages.blocks.bytes()].concat())));
        }
        Ok(())
    }

    fn write_model(&mut self, outbox: &mut Outbox) {
        self.models.extend(self.model.take().map(|model| (model.code(), outbox.add(model.bytes().to_vec()))));
    }

    /// Writes what is left. The result gives the footer's entry, once the pages have their places.
    pub(super) fn finish(
        mut self,
        states: usize,
        outbox: &mut Outbox,
    ) -> Result<impl FnOnce(&Outbox) -> WalkPages + use<>> {
        self.settle(false, outbox)?;
        self.write_model(outbox);
        let Self { models, chunks, .. } = self;
        Ok(move |outbox: &Outbox| WalkPages {
            states,
            models: models.into_iter().map(|(code, ticket)| (code, outbox.page(ticket))).collect(),
            chunks: chunks
                .into_iter()
                .map(|(entry, ticket)| ChunkEntry { page: outbox.page(ticket), ..entry })
                .collect(),
            stored_bytes: 0,
        })
    }
}

impl UndecidedRows for Shelf {
    fn bytes(&self) -> usize {
        self.held.as_ref().map_or(0, |held| held.smallest.packed.byte_len(self.model.as_ref()))
    }

    fn try_quicker(&mut self) -> Result<Option<usize>> {
        let (Some(packer), Some(held)) = (&mut self.quicker, &self.held) else { return Ok(None) };
        let packed = packer.pack(&held.keys)?;
        // The smallest code pays for its model once, however many windows in between go without it.
        let smallest = &held.smallest.packed;
        let least = if packed.shares(self.model.as_ref()) {
            smallest.byte_len(Some(&smallest.model))
        } else {
            self.bytes()
        };
        let extra = packed.byte_len(self.model.as_ref()).saturating_sub(least);
        let quicker = self.pay_for(packed).ok();
        Ok(self
            .held
            .as_mut()
            .zip(quicker)
            .map(|(held, quicker)| held.quicker = Some(quicker))
            .map(|()| extra))
    }

    fn settle(&mut self, is_quicker: bool, outbox: &mut Outbox) -> Result<()> {
        let Some(HeldWindow { smallest, quicker, .. }) = self.held.take() else { return Ok(()) };
        self.write(quicker.filter(|_| is_quicker).unwrap_or(smallest), outbox)
    }
}
