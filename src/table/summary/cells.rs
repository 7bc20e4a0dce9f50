//! Joins the rows of a scan into cells, and passes those on.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Int64Array, RecordBatch};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::{DataType, SchemaRef, UInt32Type};
use datafusion::error::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::grid::{Grid, GridLabels};
use super::measure::Measure;
use crate::array::{CodedBatch, gather, key_capacity, pack_dictionary};
use crate::table::scan::ScanWindow;

/// Cells are passed on once their hash tables have this many entries, so that those stay in cache.
const MOST_ENTRIES: usize = 1 << 17;
/// This many cells show whether joining rows is worth its cost. It is not if there are under two rows to a cell.
const TELLING_CELLS: usize = 100_000;

/// What the cells of a scan are.
#[derive(Debug)]
pub(super) struct CellSchema {
    /// For each key, whether it is a column as it stands.
    pub(super) is_bare: Vec<bool>,
    pub(super) measures: Vec<Measure>,
    /// The keys, the number of rows, and the measures.
    pub(super) schema: SchemaRef,
}

/// The cells of one partition.
pub(super) struct PartitionCells {
    shape: CellSchema,
    batch_rows: usize,
    memory: MemoryReservation,
    open: Option<OpenCells>,
    closed: Option<ClosedCells>,
    /// Whether each row is passed on as a cell of its own, for lack of memory or of equal rows.
    passes_rows: bool,
    /// Rows that wait to be passed on.
    passed: Option<CodedBatch>,
}

/// Cells that still take rows.
struct OpenCells {
    grid: Grid,
    counts: Vec<u32>,
    accumulators: Vec<Box<dyn GroupsAccumulator>>,
}

/// Cells that are being passed on.
struct ClosedCells {
    labels: GridLabels,
    counts: Vec<u32>,
    measures: Vec<ArrayRef>,
    /// Those that have rows, and have yet to go.
    left: ScalarBuffer<u32>,
}

impl PartitionCells {
    pub(super) fn new(shape: CellSchema, batch_rows: usize, memory: MemoryReservation) -> Self {
        // An outer key gets a dictionary for each batch.
        let capacities = shape.schema.fields().iter().filter_map(|field| match field.data_type() {
            DataType::Dictionary(key, _) => Some(key_capacity(key)),
            _ => None,
        });
        let batch_rows = capacities.fold(batch_rows, usize::min);
        Self { shape, batch_rows, memory, open: None, closed: None, passes_rows: false, passed: None }
    }

    /// The next cells of a window. Once there are none, it is ready for another window.
    pub(super) fn next(&mut self, window: &mut ScanWindow) -> Result<Option<RecordBatch>> {
        loop {
            if let Some(batch) = self.next_closed()? {
                return Ok(Some(batch));
            }
            if let Some(rows) = self.passed.take() {
                return self.pass(rows).map(Some);
            }
            let rows_left = window.rows_left();
            match window.next()? {
                Some(batch) if self.passes_rows => self.passed = Some(batch),
                Some(batch) => self.add(&batch, rows_left)?,
                None if self.open.is_some() => self.close()?,
                None => return Ok(None),
            }
        }
    }

    fn add(&mut self, batch: &CodedBatch, rows_left: usize) -> Result<()> {
        let (keys, values) = batch.columns.split_at(self.shape.is_bare.len());
        let open = match &mut self.open {
            Some(open) => open,
            none => {
                let inputs = self.shape.measures.iter().zip(values);
                let accumulators =
                    inputs.map(|(measure, input)| measure.accumulator(input.values.data_type()));
                none.insert(OpenCells {
                    grid: Grid::new(keys, &self.shape.is_bare, rows_left)?,
                    counts: Vec::new(),
                    accumulators: accumulators.collect::<Result<_>>()?,
                })
            }
        };
        // Some cells have no row yet. Until an accumulator has been given a filter, it takes all to have a value.
        let all = open.counts.is_empty().then(|| BooleanArray::new(BooleanBuffer::new_set(batch.rows), None));
        let placed = open.grid.place(keys, batch.rows)?;
        open.counts.resize(open.grid.len(), 0);
        placed.count(&mut open.counts);
        let cells = if values.is_empty() { Vec::new() } else { placed.by_row() };
        let mut bytes = open.grid.memory_bytes() + size_of_val(&open.counts[..]);
        for (accumulator, input) in open.accumulators.iter_mut().zip(values) {
            accumulator.update_batch(&[input.expand()?], &cells, all.as_ref(), open.counts.len())?;
            bytes += accumulator.size();
        }
        self.passes_rows = self.memory.try_resize(bytes).is_err();
        if self.passes_rows || open.grid.entries() >= MOST_ENTRIES { self.close() } else { Ok(()) }
    }

    fn close(&mut self) -> Result<()> {
        let Some(OpenCells { grid, counts, mut accumulators }) = self.open.take() else { return Ok(()) };
        let left = Vec::from_iter((0..).zip(&counts).filter(|(_, count)| **count > 0).map(|(cell, _)| cell));
        let rows = || counts.iter().map(|&count| count as usize).sum::<usize>();
        self.passes_rows |= left.len() >= TELLING_CELLS && rows() < 2 * left.len();
        let measures = accumulators.iter_mut().map(|accumulator| accumulator.evaluate(EmitTo::All));
        let measures = measures.collect::<Result<_>>()?;
        self.closed = Some(ClosedCells { labels: grid.finish()?, counts, measures, left: left.into() });
        Ok(())
    }

    fn next_closed(&mut self) -> Result<Option<RecordBatch>> {
        let Some(closed) = self.closed.as_mut().filter(|closed| !closed.left.is_empty()) else {
            if self.closed.take().is_some() {
                self.memory.free();
            }
            return Ok(None);
        };
        let cells = closed.left.slice(0, self.batch_rows.min(closed.left.len()));
        closed.left = closed.left.slice(cells.len(), closed.left.len() - cells.len());
        let mut columns = closed.labels.of(&cells)?;
        let counts = cells.iter().map(|&cell| closed.counts[cell as usize].into());
        columns.push(Arc::new(Int64Array::from_iter_values(counts)));
        for measures in &closed.measures {
            columns.push(gather::<UInt32Type>(measures, cells.clone())?);
        }
        self.batch(columns).map(Some)
    }

    /// The first of some rows, each as a cell. The rest wait.
    fn pass(&mut self, mut rows: CodedBatch) -> Result<RecordBatch> {
        if rows.rows > self.batch_rows {
            let columns = rows.columns.iter_mut().map(|column| column.split_off(self.batch_rows)).collect();
            self.passed = Some(CodedBatch { columns, rows: rows.rows - self.batch_rows });
        }
        let (keys, values) = rows.columns.split_at(self.shape.is_bare.len());
        let mut columns = keys.iter().map(|key| Ok(key.expand()?)).collect::<Result<Vec<_>>>()?;
        columns.push(Arc::new(Int64Array::from_value(1, rows.rows.min(self.batch_rows))));
        for (measure, input) in self.shape.measures.iter().zip(values) {
            columns
                .push(measure.of_each(&input.expand()?, self.shape.schema.field(columns.len()).data_type())?);
        }
        self.batch(columns)
    }

    fn batch(&self, mut columns: Vec<ArrayRef>) -> Result<RecordBatch> {
        for (column, field) in columns.iter_mut().zip(self.shape.schema.fields()) {
            if let DataType::Dictionary(key, _) = field.data_type()
                && column.data_type() != field.data_type()
            {
                *column = pack_dictionary(column, key)?;
            }
        }
        Ok(RecordBatch::try_new(Arc::clone(&self.shape.schema), columns)?)
    }
}
