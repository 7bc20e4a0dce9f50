//! Reads a `.walk` file from a path or from memory.

use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, RecordBatchReader, new_empty_array};
use arrow::compute::interleave;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use arrow::error::ArrowError;
use bytes::Bytes;

use super::batches::WindowBatches;
use super::fetch::{LocalFetch, now};
use super::info::ColumnInfo;
use super::open::{FileHandle, OpenFile};
use crate::array::{Keys, Shaper, WalkArray, WalkArrayBuilder, pack_dictionary, value_type};
use crate::error::{Error, Place, Result};
use crate::file::layout::rows::RowSet;
use crate::file::layout::schema::column_index;
use crate::file::storage::cache::Cache;

const CACHE_BYTES: usize = 32 << 20;
const BATCH_ROWS: usize = 8192;

/// An open `.walk` file. Opening reads only the footer; pages are read and checked as they are needed,
/// and up to 32 MiB of them are cached. Clones share the file and the cache.
#[derive(Clone)]
pub struct Reader {
    pub(crate) handle: Arc<FileHandle<Arc<LocalFetch>>>,
    schema: SchemaRef,
}

impl Reader {
    /// Opens the file at `path`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).at(|| &name)?;
        let metadata = file.metadata().at(|| &name)?;
        if metadata.is_dir() {
            return Err(Error::invalid("it is a directory, not a .walk file")).at(|| name);
        }
        Self::new(LocalFetch::File(file), name, metadata.len())
    }

    /// Opens a file that is in memory. Pages share its bytes.
    pub fn from_bytes(bytes: impl Into<Bytes>) -> Result<Self> {
        let bytes: Bytes = bytes.into();
        let len = bytes.len() as u64;
        Self::new(LocalFetch::Memory(bytes), "file in memory".to_owned(), len)
    }

    /// Opens a file of `bytes` bytes whose ranges `read` returns.
    #[cfg(feature = "cli")]
    pub(crate) fn from_reads(
        name: String,
        bytes: u64,
        read: impl Fn(Vec<Range<u64>>) -> Result<Vec<Bytes>> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::new(LocalFetch::Blocking(Box::new(read)), name, bytes)
    }

    /// The path or URL of the file, as errors give it.
    pub fn name(&self) -> &str {
        &self.handle.file.name
    }

    fn new(fetch: LocalFetch, name: String, bytes: u64) -> Result<Self> {
        let fetch = Arc::new(fetch);
        let file = Arc::new(now(OpenFile::open(&fetch, name, bytes))?);
        Ok(Self { schema: file.footer.user_schema(), handle: Arc::new(Self::handle(file, fetch)) })
    }

    /// The schema, as it was written.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.handle.file.footer.rows
    }

    /// The size of the file.
    pub fn bytes(&self) -> u64 {
        self.handle.file.bytes
    }

    /// The columns that the rows were declared to ascend by, with nulls last.
    pub fn sorted_by(&self) -> Vec<&str> {
        let columns = self.handle.file.footer.sorted_by.iter();
        columns.map(|&column| self.schema().field(column).name().as_str()).collect()
    }

    /// The column that says whose row each is, if the file is a log.
    pub fn entity(&self) -> Option<&str> {
        self.log_key(0)
    }

    /// The column that orders each entity's rows, if the file is a log that has one.
    pub fn time(&self) -> Option<&str> {
        self.log_key(1)
    }

    /// The number of distinct entities, if the file is a log. NULL counts as one.
    pub fn entities(&self) -> Option<usize> {
        self.entity().map(|_| self.handle.file.footer.entities)
    }

    fn log_key(&self, rank: usize) -> Option<&str> {
        (rank < self.handle.file.footer.log_keys).then(|| self.sorted_by()[rank])
    }

    /// How each column is stored.
    pub fn columns(&self) -> Vec<ColumnInfo> {
        (0..self.schema().fields().len())
            .map(|column| ColumnInfo::new(&self.handle.file.footer, column))
            .collect()
    }

    /// Loads a state column, still compressed. One that the file has in another storage is read and compressed anew.
    /// It fails for a column that cannot be a [`WalkArray`].
    pub fn column(&self, name: &str) -> Result<WalkArray> {
        let column = self.index_of(name)?;
        if ColumnInfo::new(&self.handle.file.footer, column).parquet {
            let place = || self.handle.file.place_of(column);
            let mut builder = WalkArrayBuilder::new(self.schema().field(column).data_type()).at(place)?;
            self.scan_of(&[column]).try_for_each(|batch| builder.append(batch?.column(0)).at(place))?;
            return builder.finish();
        }
        let (labels, chunks) = now(self.handle.walk(column, &(0..self.rows()).into()))?;
        Ok(WalkArray::new(labels, chunks))
    }

    /// The given rows of any column. They may repeat and be in any order.
    pub fn take(&self, name: &str, rows: &[usize]) -> Result<ArrayRef> {
        self.take_of(self.index_of(name)?, rows)
    }

    pub(crate) fn take_of(&self, column: usize, rows: &[usize]) -> Result<ArrayRef> {
        if let Some(row) = rows.iter().find(|&&row| row >= self.rows()) {
            return Err(Error::past_the_end(row, self.rows())).at(|| &self.handle.file.name);
        }
        let mut sorted = rows.to_vec();
        sorted.sort_unstable();
        sorted.dedup();
        let set: RowSet = sorted.iter().map(|&row| row..row + 1).collect();
        let field = self.schema().field(column);
        let place = || self.handle.file.place_of(column);
        if rows.is_empty() {
            return Ok(new_empty_array(field.data_type()));
        }
        if set.span().end <= self.handle.file.footer.columns[column].walk_rows() {
            let (labels, chunks) = now(self.handle.walk(column, &set))?;
            let keys = Keys::Wide(chunks.take(rows, 0).into());
            return Shaper::new(&labels, field.data_type()).and_then(|shaper| shaper.shape(keys)).at(place);
        }

        // A dictionary is read as its values and packed once, so that its keys cannot overflow needlessly.
        let plain = field.clone().with_data_type(value_type(field.data_type()).clone());
        let schema = Arc::new(Schema::new(vec![plain]));
        let batches = Scan { schema, columns: vec![column], rows: set, ..self.scan() };
        let batches = batches.collect::<Result<Vec<_>, _>>()?;
        let arrays: Vec<&dyn Array> = batches.iter().map(|batch| batch.column(0).as_ref()).collect();
        let found = arrays
            .iter()
            .enumerate()
            .flat_map(|(batch, array)| (0..array.len()).map(move |row| (batch, row)));
        let found: Vec<(usize, usize)> = found.collect();
        let order: Vec<_> =
            rows.iter().map(|row| found[sorted.partition_point(|other| other < row)]).collect();
        let values = interleave(&arrays, &order).at(place)?;
        match field.data_type() {
            DataType::Dictionary(key, _) => pack_dictionary(&values, key).at(place),
            _ => Ok(values),
        }
    }

    /// Streams the whole table. The [`Scan`] can be narrowed to some columns and rows.
    pub fn scan(&self) -> Scan {
        Scan {
            reader: self.clone(),
            schema: Arc::clone(self.schema()),
            columns: (0..self.schema().fields().len()).collect(),
            rows: (0..self.rows()).into(),
            batch_rows: BATCH_ROWS,
            window: None,
        }
    }

    pub(crate) fn scan_of(&self, columns: &[usize]) -> Scan {
        let stored = self.handle.file.footer.schema.fields();
        let fields: Vec<_> = columns.iter().map(|&column| Arc::clone(&stored[column])).collect();
        let schema = Arc::new(Schema::new_with_metadata(fields, self.schema().metadata().clone()));
        Scan { schema, columns: columns.to_vec(), ..self.scan() }
    }

    /// The same file, with nothing cached yet.
    pub(crate) fn without_cache(&self) -> Self {
        let handle = Self::handle(Arc::clone(&self.handle.file), Arc::clone(&self.handle.fetch));
        Self { handle: Arc::new(handle), schema: Arc::clone(&self.schema) }
    }

    fn handle(file: Arc<OpenFile>, fetch: Arc<LocalFetch>) -> FileHandle<Arc<LocalFetch>> {
        FileHandle { file, fetch, cache: Arc::new(Cache::new(CACHE_BYTES)) }
    }

    fn index_of(&self, name: &str) -> Result<usize> {
        column_index(self.schema(), name).at(|| &self.handle.file.name)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("file", &self.handle.file.name).field("rows", &self.rows()).finish()
    }
}

/// The batches of a file, from [`Reader::scan`]. It is an Arrow [`RecordBatchReader`].
pub struct Scan {
    reader: Reader,
    schema: SchemaRef,
    columns: Vec<usize>,
    rows: RowSet,
    batch_rows: usize,
    window: Option<WindowBatches>,
}

impl Scan {
    /// Reads only these columns, in this order.
    pub fn with_columns(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Self> {
        self.columns =
            names.into_iter().map(|name| self.reader.index_of(name.as_ref())).collect::<Result<_>>()?;
        self.schema = Arc::new(self.reader.schema().project(&self.columns)?);
        Ok(self)
    }

    /// Reads only those of `rows` that the file has.
    #[must_use]
    pub fn with_rows(mut self, rows: Range<usize>) -> Self {
        self.rows = (rows.start..rows.end.min(self.reader.rows())).into();
        self
    }

    /// Sets the most rows in a batch. The default is 8,192.
    #[must_use]
    pub fn with_batch_rows(mut self, rows: usize) -> Self {
        self.batch_rows = rows.clamp(1, 1 << 30);
        self
    }

    fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let handle = &self.reader.handle;
        loop {
            if let Some(batch) = self.window.as_mut().and_then(Iterator::next) {
                return batch.map(Some);
            }
            self.window = None;
            let Some(first) = self.rows.first() else { return Ok(None) };
            let rows = self.rows.split_before(handle.file.window_of(self.columns.iter().copied(), first).end);
            let types = self.schema.fields().iter().map(|field| field.data_type().clone());
            let columns: Vec<_> = self.columns.iter().copied().zip(types).collect();
            let cursors = now(handle.cursors(&columns, &rows, self.batch_rows, false))?;
            self.window =
                Some(WindowBatches::new(Arc::clone(&self.schema), cursors, rows.len(), self.batch_rows));
        }
    }
}

impl Iterator for Scan {
    type Item = Result<RecordBatch, ArrowError>;

    fn next(&mut self) -> Option<Self::Item> {
        // No rows follow an error, so none can be taken for the rows that were lost.
        self.next_batch().inspect_err(|_| self.rows = RowSet::default()).map_err(Into::into).transpose()
    }
}

impl RecordBatchReader for Scan {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

impl fmt::Debug for Scan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan")
            .field("reader", &self.reader)
            .field("columns", &self.columns)
            .finish_non_exhaustive()
    }
}
