//! Reads a column only for the entities that have some state.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder, UInt32Array, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat, take};
use datafusion::error::Result;

use super::columns::{DecodedColumns, FileColumns};
use crate::array::Coded;
use crate::file::RowSet;

/// Each separate range of rows costs about as much as this many more rows, since pages are decoded whole.
const RANGE_ROWS: usize = 512;

/// Which of some states have the rows of their entity read.
type Picker = Arc<dyn Fn(&ArrayRef) -> crate::Result<BooleanBuffer> + Send + Sync>;

/// Lets a scan give NULL in one column for entities that have none of some states.
#[derive(Clone)]
pub(crate) struct Sparing {
    pub(crate) spared: usize,
    pub(crate) entity: usize,
    pub(crate) state: usize,
    pub(crate) picks: Picker,
}

impl Sparing {
    /// Whether states are cheap to read twice, and the spared values can be joined into one array.
    pub(super) fn suits(&self, file: &FileColumns) -> bool {
        file.is_coded(self.state) && file.schema.field(self.spared).data_type().is_primitive()
    }

    /// The spared column at `rows`, which lie in one window, unless too much of it is needed to gain anything.
    pub(super) async fn read(&self, file: &FileColumns, rows: &RowSet) -> Result<Option<Vec<ArrayRef>>> {
        let mask = self.needed(file, rows).await?;
        let needed = rows.filter(&mask);
        if needed.len() + RANGE_ROWS * needed.ranges().len() > rows.len() / 2 {
            return Ok(None);
        }
        let batches = file.read(&[self.spared], &needed, DecodedColumns::new(), false).await?;
        let arrays = batches.map(|batch| Ok(Arc::clone(batch?.column(0)))).collect::<Result<Vec<_>>>()?;
        let values = concat(&Vec::from_iter(arrays.iter().map(AsRef::as_ref)))?;
        let nulls = new_null_array(values.data_type(), file.batch_rows.min(mask.len()));
        let mut read = 0;
        let batches = (0..mask.len()).step_by(nulls.len()).map(|start| {
            let own = mask.slice(start, nulls.len().min(mask.len() - start));
            if own.count_set_bits() == 0 {
                return Ok(nulls.slice(0, own.len()));
            }
            let mut positions = vec![0; own.len()];
            for row in own.set_indices() {
                positions[row] = read;
                read += 1;
            }
            Ok(take(&values, &UInt32Array::new(positions.into(), Some(own.into())), None)?)
        });
        batches.collect::<Result<_>>().map(Some)
    }

    /// Marks the rows of entities that have a picked state, and of the first and last, which may go on elsewhere.
    async fn needed(&self, file: &FileColumns, rows: &RowSet) -> Result<BooleanBuffer> {
        let mut batches = file.read(&[self.entity, self.state], rows, DecodedColumns::new(), true).await?;
        let mut mask = BooleanBufferBuilder::new(rows.len());
        let mut last = None::<ArrayRef>;
        // The rows so far of the entity that is being read, and whether it is needed.
        let mut len = 0;
        let mut is_needed = true;
        while let Some(batch) = batches.next_coded().transpose()? {
            let [entities, states]: &[Coded; 2] = batch.columns.first_chunk().expect("two columns were read");
            let (ends, values) = entities.runs()?;
            let picked = states.spread(&(self.picks)(&states.values)?);
            let mut picked = picked.set_indices_u32().peekable();
            let mut start = 0;
            let goes_on =
                last.replace(values.slice(values.len() - 1, 1)).is_none_or(|last| last == values.slice(0, 1));
            for &end in &ends {
                if start > 0 || !goes_on {
                    mask.append_n(std::mem::take(&mut len), std::mem::take(&mut is_needed));
                }
                while picked.next_if(|&row| row < end).is_some() {
                    is_needed = true;
                }
                len += (end - std::mem::replace(&mut start, end)) as usize;
            }
        }
        mask.append_n(len, true);
        Ok(mask.finish())
    }
}
