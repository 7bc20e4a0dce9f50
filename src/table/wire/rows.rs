//! Tables that only the client can read, which travel with the plan as their rows.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use datafusion::catalog::{MemTable, Session, TableProvider};
use datafusion::common::{TableReference, exec_datafusion_err, plan_err};
use datafusion::error::Result;
use futures::TryStreamExt;

use crate::table::scan::execute_in_order;

/// Half of what Ballista lets a message be.
const MAX_BYTES: usize = 8 << 20;

/// Adds a batch of the table `name` to its stream, which must stay small enough to send.
fn append(writer: &mut StreamWriter<Vec<u8>>, batch: &RecordBatch, name: &TableReference) -> Result<()> {
    writer.write(batch)?;
    if writer.get_ref().len() > MAX_BYTES {
        return plan_err!(
            "table {name} exists only in this process, and is over the {} MiB that can be sent to a cluster; \
             store it as a .walk or Parquet file",
            MAX_BYTES >> 20
        );
    }
    Ok(())
}

/// Reads a table into memory, unless it is too large to send.
pub(super) async fn read_rows(
    name: &TableReference,
    table: &dyn TableProvider,
    session: &dyn Session,
) -> Result<MemTable> {
    let mut stream = execute_in_order(table.scan(session, None, &[], None).await?, session.task_ctx())?;
    let (mut batches, mut writer) = (Vec::new(), StreamWriter::try_new(Vec::new(), &table.schema())?);
    while let Some(batch) = stream.try_next().await? {
        append(&mut writer, &batch, name)?;
        batches.push(batch);
    }
    MemTable::try_new(table.schema(), vec![batches])
}

/// A table's rows as an Arrow IPC stream.
pub(super) fn encode_rows(name: &TableReference, table: &MemTable) -> Result<Vec<u8>> {
    let mut writer = StreamWriter::try_new(Vec::new(), &table.schema())?;
    for partition in &table.batches {
        let batches =
            partition.try_read().map_err(|_| exec_datafusion_err!("table {name} is being changed"))?;
        batches.iter().try_for_each(|batch| append(&mut writer, batch, name))?;
    }
    Ok(writer.into_inner()?)
}

pub(super) fn decode_rows(bytes: &[u8]) -> Result<MemTable> {
    let reader = StreamReader::try_new(bytes, None)?;
    MemTable::try_new(Arc::clone(&reader.schema()), vec![reader.collect::<Result<_, _>>()?])
}
