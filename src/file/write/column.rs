//! Writes one column, and chooses its storages: walk pages for as long as they suit it, and Parquet from then on.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::FieldRef;

use crate::array::Interner;
use crate::code::{Encoding, Packer};
use crate::error::{Error, Place, Result};
use crate::file::layout::footer::Column;
use crate::file::layout::page::Outbox;
use crate::file::storage::parquet::writer::{ParquetWriter, parquet_bytes};
use crate::file::storage::part_writer::{Declined, PartWriter};
use crate::file::storage::walk::writer::{WalkWriter, Walks};
use crate::graph::Graph;

/// What each column of one table may hold in memory.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub(super) window_rows: usize,
    pub(super) parquet_bytes: usize,
}

pub(super) struct ColumnWriter {
    field: FieldRef,
    budget: Budget,
    /// The parts that hold the rows before those of `part`.
    earlier: Vec<Box<dyn PartWriter>>,
    part: Box<dyn PartWriter>,
    pub(super) outbox: Outbox,
}

/// The choice between walk pages and Parquet by their size.
pub(super) fn if_smaller(field: &FieldRef) -> Walks {
    let field = Arc::clone(field);
    Walks::IfSmaller(Box::new(move |arrays| parquet_bytes(&field, arrays)))
}

impl ColumnWriter {
    /// Starts a column, which must be walk pages if it has a graph.
    pub(super) fn new(
        field: FieldRef,
        mut encoding: Encoding,
        walks: Walks,
        graph: Option<&[ArrayRef; 2]>,
        budget: Budget,
    ) -> Result<Self> {
        let walks = if graph.is_some() { Walks::Always } else { walks };
        let part: Box<dyn PartWriter> = match Interner::new(field.data_type()) {
            Ok(mut interner) => {
                encoding.graph = graph.map(|edges| restrict(&mut interner, edges)).transpose()?;
                encoding.check_graph()?;
                Box::new(WalkWriter::new(interner, Packer::new(encoding), walks, budget.window_rows))
            }
            Err(error) if matches!(walks, Walks::Always) => return Err(error),
            Err(_) => Box::new(ParquetWriter::new(&field, 0, budget.parquet_bytes)),
        };
        Ok(Self { field, budget, earlier: Vec::new(), part, outbox: Outbox::default() })
    }

    pub(super) fn write(&mut self, array: &ArrayRef) -> Result<()> {
        if !self.field.is_nullable() && array.logical_null_count() > 0 && !array.data_type().is_nested() {
            return Err(Error::invalid("it is not nullable, but holds a null"));
        }
        self.part.write(array, &mut self.outbox)?.map_or(Ok(()), |declined| self.start_next_part(declined))
    }

    /// Writes the last rows.
    pub(super) fn finish_rows(&mut self) -> Result<()> {
        while let Some(declined) = self.part.finish_rows(&mut self.outbox)? {
            self.start_next_part(declined)?;
        }
        Ok(())
    }

    fn start_next_part(&mut self, mut declined: Declined) -> Result<()> {
        let next = ParquetWriter::new(&self.field, declined.first_row, self.budget.parquet_bytes);
        let last = std::mem::replace(&mut self.part, Box::new(next));
        self.earlier.extend((declined.first_row > 0).then_some(last));
        declined.arrays.try_for_each(|array| self.write(&array?))
    }

    /// Writes what readers need before any row to `sink`, which is at byte `offset`. Returns the footer's entry.
    pub(super) fn finish(mut self, sink: &mut impl Write, offset: &mut u64) -> Result<Column> {
        let drafts = self.earlier.into_iter().chain([self.part]).map(|part| part.finish(&mut self.outbox));
        let drafts = drafts.collect::<Result<Vec<_>>>().at(|| format!("column {:?}", self.field.name()))?;
        self.outbox.flush(sink, offset)?;
        let mut column = Column::default();
        drafts.into_iter().for_each(|enter| enter(&self.outbox, &mut column));
        Ok(column)
    }
}

fn restrict(interner: &mut Interner, [from, to]: &[ArrayRef; 2]) -> Result<Arc<Graph>> {
    if from.len() != to.len() {
        return Err(Error::invalid(format_args!(
            "the graph has {} sources, but {} targets",
            from.len(),
            to.len()
        )));
    }
    let (mut ends, mut keys) = (Interner::new(from.data_type())?, Vec::new());
    ends.extend(from, &mut keys).and_then(|()| ends.extend(to, &mut keys)).at(|| "the graph")?;
    let (sources, targets) = keys.split_at(from.len());
    interner.restrict(
        sources.iter().zip(targets).map(|(&from, &to)| [from, to].map(|key| ends.list().label(key))),
    )
}
