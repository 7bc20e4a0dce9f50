//! Keeps batches for later: in memory while there is room, and then in a temporary file.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, LargeListArray, RecordBatch, UInt32Array};
use arrow::buffer::{Buffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, UInt32Type};
use arrow::ipc::reader::StreamDecoder;
use arrow::ipc::writer::StreamWriter;

use super::rows::EntityRows;
use crate::error::{Error, Place, Result};
use crate::log::workspace::{SpilledBytes, WaitingRoom, Workspace};

enum SpooledBatch {
    InMemory { rows: EntityRows, _room: WaitingRoom },
    OnDisk { bytes: SpilledBytes, entity_keys: usize },
}

/// Batches, which it gives back once and in order.
pub(in crate::log) struct Spool {
    workspace: Arc<Workspace>,
    batches: VecDeque<SpooledBatch>,
}

impl Spool {
    pub(in crate::log) fn new(workspace: &Arc<Workspace>) -> Self {
        Self { workspace: Arc::clone(workspace), batches: VecDeque::new() }
    }

    pub(in crate::log) fn push(&mut self, mut rows: EntityRows) -> Result<()> {
        rows.columns.iter_mut().for_each(drop_unused_text);
        self.batches.push_back(match self.workspace.try_wait(rows.bytes()) {
            Some(_room) => SpooledBatch::InMemory { rows, _room },
            None => SpooledBatch::OnDisk {
                entity_keys: rows.entities.len(),
                bytes: self.workspace.spill(&encode(rows)?)?,
            },
        });
        Ok(())
    }

    pub(in crate::log) fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }
}

impl Iterator for Spool {
    type Item = Result<EntityRows>;

    fn next(&mut self) -> Option<Result<EntityRows>> {
        Some(match self.batches.pop_front()? {
            SpooledBatch::InMemory { rows, .. } => Ok(rows),
            SpooledBatch::OnDisk { bytes, entity_keys } => {
                bytes.read().and_then(|bytes| decode(bytes.into(), entity_keys).at(|| "a temporary file"))
            }
        })
    }
}

/// Views hold on to all the text of the arrays that they were taken from, and would spill it with every batch.
fn drop_unused_text(column: &mut ArrayRef) {
    match column.data_type() {
        DataType::Utf8View => *column = Arc::new(column.as_string_view().gc()),
        DataType::BinaryView => *column = Arc::new(column.as_binary_view().gc()),
        _ => {}
    }
}

/// An array as the only row of a list, so that arrays of different lengths can be columns of one batch.
pub(in crate::log) fn as_one_row(values: ArrayRef) -> ArrayRef {
    let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    Arc::new(LargeListArray::new(item, OffsetBuffer::from_lengths([values.len()]), values, None))
}

fn encode(EntityRows { entities, ends, columns }: EntityRows) -> Result<Vec<u8>> {
    let ends: ArrayRef = Arc::new(UInt32Array::new(ends, None));
    let arrays = [ends].into_iter().chain(entities).chain(columns);
    let batch = RecordBatch::try_from_iter(arrays.map(|array| ("", as_one_row(array))))?;
    let mut writer = StreamWriter::try_new(Vec::new(), batch.schema_ref())?;
    writer.write(&batch)?;
    Ok(writer.into_inner()?)
}

fn decode(mut bytes: Buffer, entity_keys: usize) -> Result<EntityRows> {
    let batch = StreamDecoder::new().decode(&mut bytes)?.ok_or_else(|| Error::corrupt("it was cut short"))?;
    let mut columns = Vec::from_iter(batch.columns().iter().map(|list| list.as_list::<i64>().value(0)));
    let ends = columns.remove(0).as_primitive::<UInt32Type>().values().clone();
    let entities = columns.drain(..entity_keys).collect();
    Ok(EntityRows { entities, ends, columns })
}
