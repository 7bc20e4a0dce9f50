//! Turns batches into keys, and finds where one entity's rows end and the next one's start.

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch, UInt64Array, make_array};
use arrow::compute::{partition, take};
use arrow::row::{RowConverter, SortField};

use super::input::Input;
use crate::array::Interner;
use crate::code::Key;
use crate::error::Result;

/// Reads the batches of one stretch of rows, in order.
pub(super) struct Steps {
    pub(super) interner: Interner,
    /// The keys of the last batch.
    pub(super) keys: Vec<Key>,
    /// The rows of the last batch that start an entity. The first row of a stretch always does.
    pub(super) entity_starts: Vec<usize>,
    /// The `by` values of the first row and of the last so far, in Arrow's row format.
    pub(super) entities: Option<[Vec<u8>; 2]>,
    has_by: bool,
}

impl Steps {
    pub(super) fn new(input: &Input) -> Result<Self> {
        let interner = Interner::new(&input.state_type)?;
        Ok(Self {
            interner,
            keys: Vec::new(),
            entity_starts: Vec::new(),
            entities: None,
            has_by: input.has_by,
        })
    }

    /// Moves on to a batch of at least one row.
    pub(super) fn read(&mut self, batch: &RecordBatch) -> Result<()> {
        self.keys.clear();
        self.entity_starts.clear();
        self.interner.extend(batch.column(0), &mut self.keys)?;
        if !self.has_by {
            self.see(0, &[]);
            return Ok(());
        }
        let (by, changes) = (batch.column(1), possible_changes(batch.column(1))?);
        let values = take(by, &changes, None)?;
        let rows =
            RowConverter::new(vec![SortField::new(by.data_type().clone())])?.convert_columns(&[values])?;
        changes.values().iter().zip(&rows).for_each(|(&row, entity)| self.see(row as usize, entity.data()));
        Ok(())
    }

    fn see(&mut self, row: usize, entity: &[u8]) {
        match &mut self.entities {
            Some([_, last]) if last == entity => return,
            Some([_, last]) => entity.clone_into(last),
            None => self.entities = Some([entity.to_vec(), entity.to_vec()]),
        }
        self.entity_starts.push(row);
    }
}

/// The first row, and every row that may differ from the one before. A dictionary is judged by its keys alone.
fn possible_changes(column: &ArrayRef) -> Result<UInt64Array> {
    let keys = column.as_any_dictionary_opt().map(|dictionary| make_array(dictionary.keys().to_data()));
    let runs = partition(std::slice::from_ref(keys.as_ref().unwrap_or(column)))?.ranges();
    Ok(runs.iter().map(|run| run.start as u64).collect())
}
