//! Reads one whole column of a file, for the checks that a change makes.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{Field, Schema};

use crate::array::value_type;
use crate::error::Result;
use crate::file::{Fetch, FileHandle, RowSet, WindowBatches};

const BATCH_ROWS: usize = 8192;

/// Shows `visit` each stretch of a column's values, none a dictionary, along with the number of its first row.
pub(crate) async fn visit_values<F: Fetch>(
    stored: &FileHandle<F>,
    column: usize,
    mut visit: impl FnMut(usize, &ArrayRef) -> Result<()>,
) -> Result<()> {
    let file = &stored.file;
    let data_type = value_type(file.footer.schema.field(column).data_type());
    let schema = Arc::new(Schema::new(vec![Field::new("values", data_type.clone(), true)]));
    let mut row = 0;
    while row < file.footer.rows {
        let end = file.window_of(std::iter::once(column), row).end.min(file.footer.rows);
        let rows = RowSet::from(row..end);
        let cursors = stored.cursors(&[(column, data_type.clone())], &rows, BATCH_ROWS, false).await?;
        for batch in WindowBatches::new(Arc::clone(&schema), cursors, rows.len(), BATCH_ROWS) {
            let batch = batch?;
            visit(row, batch.column(0))?;
            row += batch.num_rows();
        }
    }
    Ok(())
}
