//! What every storage offers to writers.

use std::sync::Arc;

use arrow::array::ArrayRef;

use super::changes::Entities;
use crate::code::Key;
use crate::error::Result;
use crate::file::layout::page::Outbox;
use crate::file::layout::parts::ColumnParts;

pub(crate) trait PartWriter: Send {
    /// Takes the column's next rows, of which there are some, unless it finds that it no longer suits the column.
    fn write(&mut self, array: &ArrayRef, to: &mut WriteContext) -> Result<Option<DeclinedRows>>;

    /// Writes the rows that it still holds, unless it declines them.
    fn finish_rows(&mut self, to: &mut WriteContext) -> Result<Option<DeclinedRows>>;

    /// Writes what readers need before any row. It has finished or declined its last rows.
    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<PartDraft>;

    /// What it has done since it was last asked, for the columns that depend on it.
    fn lead(&mut self) -> ParentKeys {
        ParentKeys { sealed: Vec::new(), has_ended: true }
    }

    /// Catches up with the column that it depends on, if there is one, unless it can no longer follow that.
    fn follow(&mut self, _: &ParentKeys, _: &mut WriteContext) -> Result<Option<DeclinedRows>> {
        Ok(None)
    }

    /// The rows that it holds back until their file says which code they get.
    fn undecided(&mut self) -> Option<&mut dyn UndecidedRows> {
        None
    }
}

/// Rows that are encoded in their smallest code, and could be in a quicker one.
pub(crate) trait UndecidedRows: Send {
    /// What they take in the smallest code.
    fn bytes(&self) -> usize;

    /// Encodes them in the quicker code too, and says how many more bytes that takes, unless readers would refuse it.
    fn try_quicker(&mut self) -> Result<Option<usize>>;

    /// Writes them, in the quicker code if that is wanted and was tried.
    fn settle(&mut self, is_quicker: bool, outbox: &mut Outbox) -> Result<()>;
}

/// What a part is written with.
pub(crate) struct WriteContext<'a> {
    pub(crate) outbox: &'a mut Outbox,
    pub(crate) entities: Option<&'a Entities>,
    /// Whether the column is the one that `entities` come from.
    pub(crate) is_entity: bool,
}

#[derive(Default)]
pub(crate) struct ParentKeys {
    /// The keys of each window that has become chunks.
    pub(crate) sealed: Vec<Arc<Vec<Key>>>,
    /// Whether the column has gone on in another storage.
    pub(crate) has_ended: bool,
}

/// The rows that a part gives back. They, and all later ones, go to another storage.
pub(crate) struct DeclinedRows {
    /// How many rows of the column come before them.
    pub(crate) first_row: usize,
    pub(crate) arrays: Box<dyn Iterator<Item = Result<ArrayRef>>>,
}

impl DeclinedRows {
    pub(crate) fn only(first_row: usize, array: ArrayRef) -> Self {
        Self { first_row, arrays: Box::new(std::iter::once(Ok(array))) }
    }
}

/// Enters a finished part in the footer, once its pages have their places.
pub(crate) type PartDraft = Box<dyn FnOnce(&Outbox, &mut ColumnParts)>;
