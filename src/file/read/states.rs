//! Reads a state column as labels and keys, and not as values.

use std::sync::Arc;

use super::fetch::Fetch;
use super::open::FileHandle;
use crate::array::{Chunks, Labels};
use crate::error::{Place, Result};
use crate::file::layout::parts::WalkPart;
use crate::file::layout::rows::RowSet;

impl<F: Fetch> FileHandle<F> {
    fn walk_part(&self, column: usize) -> &WalkPart {
        self.file.footer.columns[column].walk.as_ref().expect("callers ask only for columns with walk pages")
    }

    /// The labels of a column that has walk pages, and the chunks that hold `rows`.
    pub(crate) async fn walk(&self, column: usize, rows: &RowSet) -> Result<(Arc<Labels>, Chunks)> {
        let part = self.walk_part(column);
        let data_type = self.file.footer.schema.field(column).data_type();
        let mut loaded = self.load(part.pages_of(rows)).await?;
        let labels = part.parse_labels(&mut loaded, data_type).at(|| self.file.place_of(column))?;
        Ok((labels, part.parse_chunks(&mut loaded, rows).at(|| self.file.place_of(column))?))
    }
}

#[cfg(feature = "datafusion")]
impl<F: Fetch> FileHandle<F> {
    /// How many of the rows in walk pages each state has, if the file records it.
    pub(crate) async fn counts(&self, column: usize) -> Result<Option<Arc<Vec<usize>>>> {
        let part = self.walk_part(column);
        part.parse_counts(&mut self.load(part.counts).await?).at(|| self.file.place_of(column))
    }

    /// The rows of the chunks that hold a key that `passes`, if the file records their keys.
    pub(crate) async fn chunks_with(&self, column: usize, passes: &[bool]) -> Result<Option<RowSet>> {
        let part = self.walk_part(column);
        let mut rows = RowSet::default();
        let recorded = part.parse_presence(&mut self.load(part.presence).await?, |chunk, keys| {
            if keys.iter().any(|&key| passes[key as usize]) {
                rows.push(chunk.rows.clone());
            }
        });
        Ok(recorded.at(|| self.file.place_of(column))?.then_some(rows))
    }
}
