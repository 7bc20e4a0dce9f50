//! Measures a whole table beside tuned Parquet: in memory, on one thread, in the same run.

use std::hint::black_box;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::error::ArrowError;
use bytes::Bytes;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::file::metadata::PageIndexPolicy;
use walkstore::{Reader, StreamWriter, WriteOptions};

use crate::measure::{Result, fastest};
use crate::tuned;

/// Each figure's heading, and its decimal places.
pub(crate) const FIGURES: &[(&str, usize)] = &[
    ("bits/row", 2),
    ("size / tuned Parquet", 3),
    ("one row, µs", 1),
    ("one row, × faster", 1),
    ("scan, × faster", 2),
    ("write, × as long", 2),
];

type Batches = Box<dyn Iterator<Item = std::result::Result<RecordBatch, ArrowError>>>;

pub(crate) fn measure(table: &[RecordBatch], options: &WriteOptions) -> Result<Vec<f64>> {
    let whole = concat_batches(table[0].schema_ref(), table)?;
    let options = options.clone().with_threads(1);
    let (write, ours) = fastest(|| {
        let mut writer = StreamWriter::new(Vec::new(), whole.schema(), &options)?;
        table.iter().try_for_each(|batch| writer.write(batch))?;
        Ok(writer.finish()?)
    })?;
    let properties = tuned::properties(table)?;
    let (their_write, theirs) = fastest(|| Ok(Bytes::from(tuned::write(table, properties.clone())?)))?;

    let file = Reader::from_bytes(ours)?;
    let [row, scan] = time_reads(&whole, |row| {
        Ok(Box::new(row.map_or(file.scan(), |row| file.scan().with_rows(row..row + 1))))
    })?;
    let metadata = ArrowReaderMetadata::load(
        &theirs,
        ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Required),
    )?;
    let [their_row, their_scan] = time_reads(&whole, |row| {
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(theirs.clone(), metadata.clone());
        let one =
            |row| RowSelection::from_consecutive_ranges(std::iter::once(row..row + 1), whole.num_rows());
        Ok(Box::new(match row {
            Some(row) => reader.with_row_selection(one(row)).build()?,
            None => reader.with_batch_size(8192).build()?,
        }))
    })?;
    let bytes = file.bytes() as f64;
    let rows = whole.num_rows() as f64;
    Ok(vec![
        8.0 * bytes / rows,
        bytes / theirs.len() as f64,
        1e6 * row,
        their_row / row,
        their_scan / scan,
        write / their_write,
    ])
}

/// The seconds that `read` takes for one row and for all. What it gives is checked outside the timing.
fn time_reads(whole: &RecordBatch, read: impl Fn(Option<usize>) -> Result<Batches>) -> Result<[f64; 2]> {
    let mut rng = fastrand::Rng::with_seed(1);
    let singles = Vec::from_iter((0..100).map(|_| Some(rng.usize(..whole.num_rows()))));
    for &row in singles.iter().chain([&None]) {
        let found =
            concat_batches(whole.schema_ref(), &read(row)?.collect::<std::result::Result<Vec<_>, _>>()?)?;
        if found != row.map_or(whole.clone(), |row| whole.slice(row, 1)) {
            return Err("a table did not read back equal".into());
        }
    }
    let run = |&row: &Option<usize>| {
        Ok(read(row)?.try_for_each(|batch| batch.map(|batch| drop(black_box(batch))))?)
    };
    Ok([fastest(|| singles.iter().try_for_each(run))?.0 / singles.len() as f64, fastest(|| run(&None))?.0])
}
