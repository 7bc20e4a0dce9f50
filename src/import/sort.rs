//! Sorts the rows of a table.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;

use super::Table;
use crate::WriteOptions;
use crate::engine::Batches;
use crate::error::Result;
use crate::log::{TableSorter, Workspace};

impl Table {
    /// Its `batches` in the order that some options declare, and the schema to store them with. Any of their
    /// columns may be a dictionary or not. If there is an order, it reads them all before it returns.
    pub fn sorted(&self, mut batches: Batches, options: &WriteOptions) -> Result<(SchemaRef, Batches)> {
        let Some(mut sorter) = TableSorter::new(&self.schema, options, &Workspace::without_limit())? else {
            return Ok((Arc::clone(&self.schema), batches));
        };
        batches.try_for_each(|batch| sorter.push(&batch?))?;
        Ok(sorter.finish())
    }
}
