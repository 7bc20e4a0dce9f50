//! Measures one column as walk pages and as Parquet: in memory, on one thread, in the same run.
//!
//! `walkstore bench` and the benchmarks share this file.

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::{Array, ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::{cast, concat, take};
use arrow::datatypes::{DataType, Field, Schema};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::PageIndexPolicy;
use parquet::file::properties::WriterProperties;
use walkstore::{Reader, StreamWriter, WriteOptions};

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

const BATCH_ROWS: usize = 8192;
const TAKE_ROWS: usize = 1000;
/// Walk lookups are timed over many more rows than Parquet's, so that repeats do not find them in cache.
const WALK_GETS: usize = 100 * TAKE_ROWS;
const OPENS: usize = 20;

/// What one format achieves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Figures {
    pub(crate) bytes: u64,
    /// One random row, with the file already open.
    pub(crate) get_ns: f64,
    /// 1,000 random rows into an Arrow array.
    pub(crate) take1000_ns: f64,
    /// Opening the file and reading one row.
    pub(crate) open_ns: f64,
    pub(crate) scan_rows_per_s: f64,
    pub(crate) write_rows_per_s: f64,
}

/// The column under test, and the rows that both formats look up.
pub(crate) struct MeasuredColumn<'a> {
    batches: &'a [RecordBatch],
    pub(crate) values: ArrayRef,
    pub(crate) random_rows: Vec<usize>,
}

/// The seconds of the fastest of several runs, and what that work gives. Short work is run more often.
pub(crate) fn fastest<T>(mut work: impl FnMut() -> Result<T>) -> Result<(f64, T)> {
    let began = Instant::now();
    let mut best = Duration::MAX;
    let mut runs = 0;
    loop {
        let start = Instant::now();
        let result = black_box(work()?);
        best = best.min(start.elapsed());
        runs += 1;
        let spent = began.elapsed().as_millis();
        if runs >= 200 || (runs >= 5 && spent > 50) || (runs >= 2 && spent > 2000) {
            return Ok((best.as_secs_f64(), result));
        }
    }
}

impl<'a> MeasuredColumn<'a> {
    /// Takes batches of one column, with at least one row.
    pub(crate) fn new(batches: &'a [RecordBatch]) -> Result<Self> {
        let arrays = batches.iter().map(|batch| plain(batch.column(0))).collect::<Result<Vec<_>>>()?;
        if arrays.iter().all(|array| array.is_empty()) {
            return Err("the column has no rows to measure".into());
        }
        let values = concat(&arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        let scatter = |index: u64| (index.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 33) as usize % values.len();
        Ok(Self { batches, random_rows: (1..=WALK_GETS as u64).map(scatter).collect(), values })
    }

    pub(crate) fn rows(&self) -> usize {
        self.values.len()
    }

    fn field(&self) -> &Field {
        self.batches[0].schema_ref().field(0)
    }

    /// Several sets of rows to take, each sorted and without repeats, as Parquet needs them.
    pub(crate) fn takes(&self) -> Vec<Vec<usize>> {
        let sorted = |rows: &[usize]| {
            rows.iter().copied().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
        };
        self.random_rows.chunks(TAKE_ROWS).take(10).map(sorted).collect()
    }

    /// Checks that `found` holds the values of `rows`, or of all rows.
    fn check(&self, found: &[ArrayRef], rows: Option<&[usize]>) -> Result<()> {
        let indices = rows.map(|rows| UInt64Array::from_iter_values(rows.iter().map(|&row| row as u64)));
        let expected =
            indices.map_or(Ok(Arc::clone(&self.values)), |rows| take(&self.values, &rows, None))?;
        let mut done = 0;
        for array in found {
            if done + array.len() > expected.len()
                || cast(array, expected.data_type())? != expected.slice(done, array.len())
            {
                return Err(format!("a value that was read near position {done} is wrong").into());
            }
            done += array.len();
        }
        if done == expected.len() {
            Ok(())
        } else {
            Err(format!("read {done} values, not {}", expected.len()).into())
        }
    }

    pub(crate) fn walk(&self, options: &WriteOptions) -> Result<Figures> {
        let name = self.field().name();
        let rows = self.rows() as f64;
        let options = options.clone().with_columns([name]).with_threads(1);
        let (write, file) = fastest(|| {
            let mut writer = StreamWriter::new(Vec::new(), self.batches[0].schema(), &options)?;
            self.batches.iter().try_for_each(|batch| writer.write(batch))?;
            Ok(Bytes::from(writer.finish()?))
        })?;
        let open_one = |&row: &usize| Ok(Reader::from_bytes(file.clone())?.take(name, &[row])?);
        let (open, found) =
            fastest(|| self.random_rows[..OPENS].iter().map(open_one).collect::<Result<Vec<_>>>())?;
        self.check(&found, Some(&self.random_rows[..OPENS]))?;

        let array = Reader::from_bytes(file.clone())?.column(name)?;
        let (scan, _) = fastest(|| {
            Ok(array
                .dictionaries(BATCH_ROWS)
                .try_for_each(|batch| batch.map(|batch| drop(black_box(batch))))?)
        })?;
        self.check(&array.dictionaries(BATCH_ROWS).collect::<walkstore::Result<Vec<_>>>()?, None)?;

        let (get, ()) =
            fastest(|| Ok(self.random_rows.iter().for_each(|&row| _ = black_box(array.get(row)))))?;
        let scanned: Vec<_> = array.iter().collect();
        if self.random_rows.iter().any(|&row| array.get(row) != Some(scanned[row])) {
            return Err("a lookup disagrees with the scan".into());
        }

        // Parquet gives strings as a dictionary and other values as they are, and so does this.
        let is_string = self.field().data_type() == &DataType::Utf8;
        let take_one = |rows: &Vec<usize>| {
            Ok(if is_string { array.take_dictionary(rows)? } else { array.take(rows)? })
        };
        let takes = self.takes();
        let (taking, found) = fastest(|| takes.iter().map(take_one).collect::<Result<Vec<_>>>())?;
        self.check(&found, Some(&takes.concat()))?;
        Ok(Figures {
            bytes: file.len() as u64,
            get_ns: 1e9 * get / WALK_GETS as f64,
            take1000_ns: 1e9 * taking / takes.len() as f64,
            open_ns: 1e9 * open / OPENS as f64,
            scan_rows_per_s: rows / scan,
            write_rows_per_s: rows / write,
        })
    }

    /// Parquet with zstd 3 and its page index. Strings are read as dictionaries, which is its quickest way.
    pub(crate) fn parquet(&self) -> Result<Figures> {
        let (write, file) = fastest(|| write_parquet(self.batches).map(Bytes::from))?;
        let mut options = ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Required);
        if self.field().data_type() == &DataType::Utf8 {
            let keyed = DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8));
            options =
                options.with_schema(Arc::new(Schema::new(vec![self.field().clone().with_data_type(keyed)])));
        }
        let metadata = ArrowReaderMetadata::load(&file, options.clone())?;
        let reader = |metadata: &ArrowReaderMetadata| {
            ParquetRecordBatchReaderBuilder::new_with_metadata(file.clone(), metadata.clone())
        };
        let read =
            |metadata: &ArrowReaderMetadata, rows: &[usize], found: &mut Vec<ArrayRef>| -> Result<()> {
                let selection =
                    RowSelection::from_consecutive_ranges(rows.iter().map(|&row| row..row + 1), self.rows());
                for batch in reader(metadata).with_row_selection(selection).build()? {
                    found.push(Arc::clone(batch?.column(0)));
                }
                Ok(())
            };
        // The seconds for each of `sets` of rows. What is read is checked once, outside the timing.
        let time = |sets: &[Vec<usize>], reopen: bool| -> Result<f64> {
            let read_one = |rows: &Vec<usize>, found: &mut Vec<ArrayRef>| match reopen {
                true => read(&ArrowReaderMetadata::load(&file, options.clone())?, rows, found),
                false => read(&metadata, rows, found),
            };
            let mut found = Vec::new();
            sets.iter().try_for_each(|rows| read_one(rows, &mut found))?;
            self.check(&found, Some(&sets.concat()))?;
            Ok(fastest(|| sets.iter().try_for_each(|rows| read_one(rows, &mut Vec::new())))?.0
                / sets.len() as f64)
        };
        let singles: Vec<Vec<usize>> = self.random_rows[..TAKE_ROWS].iter().map(|&row| vec![row]).collect();
        let get = time(&singles, false)?;
        let open = time(&singles[..OPENS], true)?;
        let taking = time(&self.takes(), false)?;

        let batches = || reader(&metadata).with_batch_size(BATCH_ROWS).build();
        let (scan, ()) =
            fastest(|| Ok(batches()?.try_for_each(|batch| batch.map(|batch| drop(black_box(batch))))?))?;
        self.check(
            &batches()?.map(|batch| Ok(Arc::clone(batch?.column(0)))).collect::<Result<Vec<_>>>()?,
            None,
        )?;
        Ok(Figures {
            bytes: file.len() as u64,
            get_ns: 1e9 * get,
            take1000_ns: 1e9 * taking,
            open_ns: 1e9 * open,
            scan_rows_per_s: self.rows() as f64 / scan,
            write_rows_per_s: self.rows() as f64 / write,
        })
    }
}

/// Batches as a Parquet file with zstd 3, and otherwise the parquet crate's defaults.
fn write_parquet(batches: &[RecordBatch]) -> Result<Vec<u8>> {
    let properties =
        WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batches[0].schema(), Some(properties))?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    Ok(writer.into_inner()?)
}

fn plain(array: &ArrayRef) -> Result<ArrayRef> {
    Ok(if let DataType::Dictionary(_, values) = array.data_type() {
        cast(array, values)?
    } else {
        Arc::clone(array)
    })
}
