//! What planning needs to know of a file. A commit records it, so that a query opens only the files that it reads.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;

use super::bounds::Bounds;
use crate::error::Result;
use crate::file::{Fetch, FileHandle, LogKeys, OpenFile};

/// So many of a file's first columns get bounds, as do those that it is sorted by.
const BOUNDED_COLUMNS: usize = 32;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Outline {
    pub(crate) rows: usize,
    /// The checksum in its trailer, which covers those of all its pages.
    pub(crate) checksum: u32,
    /// The user's columns.
    pub(crate) schema: SchemaRef,
    pub(crate) sorted_by: Vec<usize>,
    /// How many of those are the entity and the time of a log.
    pub(crate) log_keys: usize,
    pub(crate) columns: Vec<ColumnOutline>,
    /// Some columns, in ascending order, and their bounds.
    pub(crate) bounds: Vec<(usize, Bounds)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ColumnOutline {
    /// The most distinct values that it can have.
    pub(crate) most_values: usize,
    /// Whether all its rows are keys.
    pub(crate) is_keyed: bool,
    /// Whether any are keys, or runs of one value.
    pub(crate) is_coded: bool,
}

impl Outline {
    /// What the footer says, which has no bounds.
    pub(crate) fn of_footer(file: &OpenFile) -> Self {
        let footer = &file.footer;
        let schema = footer.user_schema();
        let columns = footer.columns[..schema.fields().len()].iter().map(|column| ColumnOutline {
            most_values: column.most_values(footer.rows),
            is_keyed: column.is_keyed(),
            is_coded: column.is_coded(),
        });
        Self {
            rows: footer.rows,
            checksum: file.checksum(),
            columns: columns.collect(),
            schema,
            sorted_by: footer.sorted_by.clone(),
            log_keys: footer.log_keys,
            bounds: Vec::new(),
        }
    }

    pub(crate) async fn with_bounds<F: Fetch>(stored: &FileHandle<F>) -> Result<Arc<Self>> {
        let mut outline = Self::of_footer(&stored.file);
        for column in 0..outline.columns.len() {
            if column < BOUNDED_COLUMNS || outline.sorted_by.contains(&column) {
                let is_a_key = outline.sorted_by[..outline.log_keys].contains(&column);
                let bounds = Bounds::of(stored, column, is_a_key).await?;
                outline.bounds.extend((bounds != Bounds::default()).then_some((column, bounds)));
            }
        }
        Ok(Arc::new(outline))
    }

    pub(crate) fn log(&self) -> Option<LogKeys> {
        LogKeys::among(&self.schema, &self.sorted_by[..self.log_keys])
    }

    fn bounds_of(&self, name: &str) -> Option<(usize, &Bounds)> {
        let mut all = self.bounds.iter().map(|(column, bounds)| (*column, bounds));
        all.find(|&(column, _)| self.schema.field(column).name() == name)
    }

    /// Two values of a column's own type that none of its values lies outside.
    pub(crate) fn range(&self, name: &str) -> Option<[ArrayRef; 2]> {
        let (column, bounds) = self.bounds_of(name)?;
        bounds.values(self.schema.field(column).data_type())
    }

    pub(crate) fn nulls(&self, name: &str) -> Option<usize> {
        self.bounds_of(name)?.1.nulls
    }
}
