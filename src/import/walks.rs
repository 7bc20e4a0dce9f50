//! Columns of walks, for formats that have only text.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};

use crate::error::{Place, Result};
use crate::table::{summaries, to_list};
use crate::{WalkColumn, WalkType};

/// The batch with each column of walks as lists of values or, if `briefly`, as short summaries.
pub fn spell_out_walks(batch: RecordBatch, briefly: bool) -> Result<RecordBatch> {
    let fields = batch.schema_ref().fields();
    if fields.iter().all(|field| WalkType::of(field).is_err()) {
        return Ok(batch);
    }
    let columns = fields.iter().zip(batch.columns()).map(|(field, column)| {
        let spelled = match WalkColumn::try_new(field, column) {
            Ok(walks) if briefly => summaries(&walks).map(|texts| Arc::new(texts) as ArrayRef),
            Ok(walks) => to_list(&walks),
            Err(_) => Ok(Arc::clone(column)),
        };
        Ok((field.name(), spelled.at(|| format!("column {:?}", field.name()))?))
    });
    Ok(RecordBatch::try_from_iter(columns.collect::<Result<Vec<_>>>()?)?)
}
