//! Filters a state column on its keys.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use datafusion::error::Result;

use super::columns::FileColumns;
use crate::array::{Keys, Shaper};
use crate::code::{Key, KeyWidth};
use crate::file::{Fetch, RowSet};

/// The labels of a column that has walk pages, in order of their keys, unless the table's type cannot hold them.
pub(super) async fn labels_of(
    file: &FileColumns,
    column: usize,
    index: usize,
) -> Result<Option<RecordBatch>> {
    let (labels, _) = file.stored.walk(index, &RowSet::default()).await?;
    let every_key = Keys::Wide((0..labels.len()).map(|key| key as Key).collect());
    let values = Shaper::new(&labels, file.decoded_type(column, index))?.shape(every_key).ok();
    let (values, schema) =
        (values.and_then(|values| file.converted(column, &values)), file.schema.project(&[column])?);
    Ok(values.and_then(|values| RecordBatch::try_new(Arc::new(schema), vec![values]).ok()))
}

/// Which keys of a state column pass.
pub(super) struct LabelTest {
    /// The column's position in the file.
    pub(super) index: usize,
    pub(super) passes: Vec<bool>,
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
        Ok(rows.filter(&match keys {
            Keys::Narrow(keys) => self.mask(&keys),
            Keys::Wide(keys) => self.mask(&keys),
        }))
    }

    fn mask<K: KeyWidth>(&self, keys: &[K]) -> BooleanBuffer {
        let mut passing = (0..)
            .zip(&self.passes)
            .filter(|(_, passes)| **passes)
            .map(|(key, _): (usize, _)| K::from_key(key as Key));
        match (passing.next(), passing.next()) {
            // The usual case, and one that vectorises.
            (Some(only), None) => pack_bits(keys, |key| key == only),
            _ => pack_bits(keys, |key| self.passes[usize::from(key.into())]),
        }
    }
}

fn pack_bits<K: Copy>(keys: &[K], test: impl Fn(K) -> bool) -> BooleanBuffer {
    let words = keys.chunks(64).map(|keys| {
        let mut flags = [0u8; 64];
        flags.iter_mut().zip(keys).for_each(|(flag, &key)| *flag = test(key).into());
        // The multiplication moves the low bit of each of eight bytes into the top byte.
        let gather = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags.as_chunks().0.iter().rfold(0, |word, flags| word << 8 | gather(flags))
    });
    BooleanBuffer::new(words.collect::<Vec<u64>>().into(), 0, keys.len())
}
