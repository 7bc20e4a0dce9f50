//! What every storage offers to writers.

use arrow::array::ArrayRef;

use crate::error::Result;
use crate::file::layout::footer::Column;
use crate::file::layout::page::Outbox;

pub(crate) trait PartWriter: Send {
    /// Takes the column's next rows, unless it finds that it no longer suits the column.
    fn write(&mut self, array: &ArrayRef, outbox: &mut Outbox) -> Result<Option<Declined>>;

    /// Writes the rows that it still holds, unless it declines them.
    fn finish_rows(&mut self, outbox: &mut Outbox) -> Result<Option<Declined>>;

    /// Writes what readers need before any row. It has finished or declined its last rows.
    fn finish(self: Box<Self>, outbox: &mut Outbox) -> Result<Draft>;
}

/// The rows that a part gives back. They, and all later ones, go to another storage.
pub(crate) struct Declined {
    /// How many rows of the column come before them.
    pub(crate) first_row: usize,
    pub(crate) arrays: Box<dyn Iterator<Item = Result<ArrayRef>>>,
}

/// Enters a finished part in the footer, once its pages have their places.
pub(crate) type Draft = Box<dyn FnOnce(&Outbox, &mut Column)>;
