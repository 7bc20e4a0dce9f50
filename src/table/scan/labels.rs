//! Filters a state column on its keys.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::error::Result;

use super::columns::FileColumns;
use crate::array::{KeySet, Shaper};
use crate::file::{Fetch, RowSet};

/// The labels of a column that has walk pages, in order of their keys, unless the table's type cannot hold them.
pub(super) async fn labels_of(
    file: &FileColumns,
    column: usize,
    index: usize,
) -> Result<Option<RecordBatch>> {
    let (labels, _) = file.stored.walk(index, &RowSet::default()).await?;
    let values = Shaper::new(&labels, file.decoded_type(column, index))?.every_value(labels.len());
    let values = values.and_then(|values| file.converted(column, &values));
    let schema = file.schema.project(&[column])?;
    Ok(values.and_then(|values| RecordBatch::try_new(Arc::new(schema), vec![values]).ok()))
}

/// Which keys of a state column pass.
pub(super) struct LabelTest {
    /// The column's position in the file.
    pub(super) index: usize,
    pub(super) passes: Vec<bool>,
    pub(super) keys: KeySet,
}

impl LabelTest {
    /// The rows of the chunks that may hold a passing key, and those that are not in walk pages.
    pub(super) async fn candidates(&self, file: &FileColumns) -> Result<RowSet> {
        let footer = &file.stored.file.footer;
        let walk_rows = footer.columns[self.index].walk_rows();
        let mut candidates = match self.passes.contains(&true) {
            true => file.stored.chunks_with(self.index, &self.passes).await?.unwrap_or((0..walk_rows).into()),
            false => RowSet::default(),
        };
        candidates.push(walk_rows..footer.rows);
        Ok(candidates)
    }

    /// Those of `rows` that pass. They are all in walk pages.
    pub(super) async fn apply(&self, file: &FileColumns, rows: RowSet) -> Result<RowSet> {
        let (_, chunks) = file.stored.walk(self.index, &rows).await?;
        let (keys, blocks) = chunks.gather(rows.ranges(), self.passes.len());
        file.stored.fetch.count_blocks()(blocks);
        Ok(rows.filter(&keys.within(&self.keys)))
    }
}
