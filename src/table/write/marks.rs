//! The rows of a table that a change removes or alters.

use std::ops::Range;

use arrow::array::{BooleanArray, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::filter_record_batch;
use datafusion::common::internal_err;
use datafusion::error::Result;

use crate::table::folder::table_file::OutlinedFile;

/// A bit for each row of each file that has a marked row.
pub(crate) struct Marks {
    /// The numbers that each file's rows have in the table.
    spans: Vec<Range<usize>>,
    bits: Vec<Option<BooleanBufferBuilder>>,
}

impl Marks {
    /// For all the files of a table, in order.
    pub(crate) fn new(files: &[OutlinedFile]) -> Self {
        let spans =
            files.iter().scan(0, |end, file| Some(std::mem::replace(end, *end + file.outline.rows)..*end));
        Self { spans: spans.collect(), bits: files.iter().map(|_| None).collect() }
    }

    /// Marks rows by their numbers in the table.
    pub(crate) fn mark(&mut self, rows: impl Iterator<Item = i64>) -> Result<()> {
        for row in rows.map(|row| row as usize) {
            let file = self.spans.partition_point(|span| span.end <= row);
            let Some(span) = self.spans.get(file) else { return internal_err!("the table has no row {row}") };
            let unmarked = || {
                let mut bits = BooleanBufferBuilder::new(span.len());
                bits.append_n(span.len(), false);
                bits
            };
            self.bits[file].get_or_insert_with(unmarked).set_bit(row - span.start, true);
        }
        Ok(())
    }

    /// The bits of each file, unless none is set.
    pub(crate) fn finish(self) -> Vec<Option<BooleanBuffer>> {
        self.bits.into_iter().map(|bits| bits.map(|mut bits| bits.finish())).collect()
    }
}

/// Takes the marked rows out of each batch of a file in turn.
pub(crate) fn without_marked(marks: BooleanBuffer) -> impl FnMut(RecordBatch) -> crate::Result<RecordBatch> {
    let mut row = 0;
    move |batch| {
        let kept = !&marks.slice(row, batch.num_rows());
        row += batch.num_rows();
        Ok(filter_record_batch(&batch, &BooleanArray::new(kept, None))?)
    }
}
