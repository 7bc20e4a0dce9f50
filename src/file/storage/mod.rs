//! The ways to store a column, each in a folder of its own.
//!
//! A column is a list of *parts*, each of which holds consecutive rows in one storage. A storage implements
//! [`PartReader`] for its entry in the footer, and has a [`PartWriter`](part_writer::PartWriter). Neither does
//! any I/O: they name the pages that they need, and hand over the pages that they make.

pub(crate) mod cache;
pub(crate) mod changes;
pub(crate) mod choice;
mod chunked;
pub(crate) mod loaded;
mod numbers;
pub(crate) mod parquet;
pub(crate) mod part_reader;
pub(crate) mod part_writer;
mod runs;
pub(crate) mod values;
pub(crate) mod walk;
pub(crate) mod zones;

use part_reader::PartReader;

use super::layout::parts::ColumnParts;

impl ColumnParts {
    /// Its parts, in the order of their rows.
    pub(super) fn parts(&self) -> impl Iterator<Item = &dyn PartReader> + Send {
        let walk = self.walk.iter().map(|part| part as &dyn PartReader);
        let runs = self.runs.iter().map(|part| part as &dyn PartReader);
        let numbers = self.numbers.iter().map(|part| part as &dyn PartReader);
        walk.chain(runs).chain(numbers).chain(self.parquet.iter().map(|part| part as &dyn PartReader))
    }

    /// The part that holds a row.
    pub(super) fn part_at(&self, row: usize) -> &dyn PartReader {
        self.parts().find(|part| part.rows().contains(&row)).expect("the footer's parts cover every row")
    }
}
