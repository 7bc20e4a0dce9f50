//! Keeps batches for later: in memory while there is room, and then in a temporary file.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use arrow::array::{Array, ArrayRef, AsArray, LargeListArray, RecordBatch, UInt32Array};
use arrow::buffer::{Buffer, OffsetBuffer};
use arrow::datatypes::{Field, UInt32Type};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;

use super::rows::Rows;
use crate::error::{Error, Place, Result};
use crate::file::read_ranges;

/// The memory that the batches of one sort may take.
const MEMORY_BYTES: usize = 192 << 20;

/// The room that the spools of one sort share.
#[derive(Debug)]
pub(crate) struct Scratch {
    free_bytes: AtomicUsize,
    /// The file, once there is one, and its size. It has no name, so nothing is left if the process is killed.
    file: Mutex<Option<(Arc<File>, u64)>>,
}

impl Scratch {
    pub(crate) fn new() -> Arc<Self> {
        Self::with_memory(MEMORY_BYTES)
    }

    pub(super) fn with_memory(bytes: usize) -> Arc<Self> {
        Arc::new(Self { free_bytes: bytes.into(), file: Mutex::default() })
    }

    fn keep(&self, rows: Rows) -> Result<Kept> {
        let bytes = rows.bytes();
        if self
            .free_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |free| free.checked_sub(bytes))
            .is_ok()
        {
            return Ok(Kept::Memory(rows));
        }
        self.spill(&encode(rows)?).at(|| format!("a temporary file in {}", std::env::temp_dir().display()))
    }

    fn spill(&self, bytes: &[u8]) -> Result<Kept> {
        let mut held = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        let (file, start) =
            held.take().map_or_else(|| tempfile::tempfile().map(|file| (Arc::new(file), 0)), Ok)?;
        // A read may have moved the file's position.
        std::io::Seek::seek(&mut &*file, std::io::SeekFrom::Start(start))?;
        (&*file).write_all(bytes)?;
        let (file, end) = held.insert((file, start + bytes.len() as u64));
        Ok(Kept::Disk(Arc::clone(file), start..*end))
    }
}

enum Kept {
    Memory(Rows),
    Disk(Arc<File>, Range<u64>),
}

/// Batches, which it gives back once and in order.
pub(super) struct Spool {
    scratch: Arc<Scratch>,
    batches: std::collections::VecDeque<Kept>,
}

impl Spool {
    pub(super) fn new(scratch: &Arc<Scratch>) -> Self {
        Self { scratch: Arc::clone(scratch), batches: Default::default() }
    }

    pub(super) fn push(&mut self, rows: Rows) -> Result<()> {
        self.batches.push_back(self.scratch.keep(rows)?);
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }
}

impl Iterator for Spool {
    type Item = Result<Rows>;

    fn next(&mut self) -> Option<Result<Rows>> {
        Some(match self.batches.pop_front()? {
            Kept::Memory(rows) => {
                self.scratch.free_bytes.fetch_add(rows.bytes(), Ordering::Relaxed);
                Ok(rows)
            }
            Kept::Disk(file, range) => {
                let read = read_ranges(&file, &[range]).map_err(Error::from);
                read.and_then(|mut read| decode(read.remove(0).into())).at(|| "a temporary file")
            }
        })
    }
}

/// An array as the only row of a list, so that arrays of different lengths can be columns of one batch.
pub(super) fn as_one_row(values: ArrayRef) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    Arc::new(LargeListArray::new(item, OffsetBuffer::from_lengths([values.len()]), values, None))
}

fn encode(Rows { entities, ends, columns }: Rows) -> Result<Vec<u8>> {
    let arrays = [entities, Arc::new(UInt32Array::new(ends, None))].into_iter().chain(columns);
    let batch = RecordBatch::try_from_iter(arrays.map(|array| ("", as_one_row(array))))?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

fn decode(mut bytes: Buffer) -> Result<Rows> {
    let batch = StreamDecoder::new().decode(&mut bytes)?.ok_or_else(|| Error::corrupt("it was cut short"))?;
    let mut columns = Vec::from_iter(batch.columns().iter().map(|list| list.as_list::<i64>().value(0)));
    let (entities, ends) = (columns.remove(0), columns.remove(0));
    Ok(Rows { entities, ends: ends.as_primitive::<UInt32Type>().values().clone(), columns })
}
