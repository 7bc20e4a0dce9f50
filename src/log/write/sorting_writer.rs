//! Takes rows in any order, and hands them to an output in the order that its options declare.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::read_ahead::read_ahead;
use super::table_sorter::TableSorter;
use crate::WriteOptions;
use crate::error::{Error, Place, Result};
use crate::log::workspace::Workspace;

/// Where rows go once they are in order: one file, or the files of a directory's partitions.
pub(crate) trait BatchOutput: Send + 'static {
    fn write(&mut self, batch: &RecordBatch) -> Result<()>;
}

/// Which of the orders that options can declare a writer puts rows in. Rows must come in any other.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Sorting {
    AnyOrder,
    OnlyLogs,
    #[cfg(feature = "datafusion")]
    Never,
}

type OpenOutput<O> = Box<dyn FnOnce(SchemaRef) -> Result<O> + Send>;

enum WriterStage<O> {
    /// There is nothing to sort by.
    Writing(O),
    /// The output waits for the schema, which can depend on the rows.
    Sorting(Box<TableSorter>, OpenOutput<O>),
}

pub(crate) struct SortingWriter<O> {
    stage: WriterStage<O>,
    /// What errors call the output.
    name: String,
    has_threads: bool,
}

impl<O: BatchOutput> SortingWriter<O> {
    /// `open` makes the output, given the schema to store.
    pub(crate) fn new(
        name: String,
        schema: SchemaRef,
        options: &WriteOptions,
        sorting: Sorting,
        workspace: &Arc<Workspace>,
        open: impl FnOnce(SchemaRef) -> Result<O> + Send + 'static,
    ) -> Result<Self> {
        let sorts = sorting == Sorting::AnyOrder
            || sorting == Sorting::OnlyLogs && options.log().at(|| &name)?.is_some();
        let sorter = if sorts { TableSorter::new(&schema, options, workspace).at(|| &name)? } else { None };
        let stage = match sorter {
            Some(sorter) => WriterStage::Sorting(Box::new(sorter), Box::new(open)),
            None => WriterStage::Writing(open(schema)?),
        };
        Ok(Self { stage, name, has_threads: options.threads != 1 })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.stage {
            WriterStage::Writing(output) => output.write(batch),
            WriterStage::Sorting(sorter, _) => sorter.push(batch).at(|| &self.name),
        }
    }

    /// Adds its last rows, as inputs that are each in order already.
    #[cfg(feature = "datafusion")]
    pub(crate) fn merge(&mut self, inputs: Vec<super::SortedBatches>) -> Result<()> {
        match &mut self.stage {
            WriterStage::Writing(_) => Err(Error::invalid("rows cannot be merged without an order")),
            WriterStage::Sorting(sorter, _) => sorter.merge(inputs).at(|| &self.name),
        }
    }

    /// Writes the rows that waited to be sorted. `progress` is told of each batch of them, and can stop it.
    pub(crate) fn finish<E: From<Error>>(
        self,
        mut progress: impl FnMut(usize) -> Result<(), E>,
    ) -> Result<O, E> {
        let (sorter, open) = match self.stage {
            WriterStage::Writing(output) => return Ok(output),
            WriterStage::Sorting(sorter, open) => (sorter, open),
        };
        let (schema, mut batches) = sorter.finish();
        let columns = schema.fields().len();
        let mut output = open(schema)?;
        if self.has_threads {
            batches = read_ahead(batches, columns);
        }
        for batch in batches {
            let batch = batch?;
            output.write(&batch)?;
            progress(batch.num_rows())?;
        }
        Ok(output)
    }
}
