//! Sends a compressed column through Arrow IPC, and reads rows on the other side without decoding the rest.

#[path = "support/orders.rs"]
mod orders;

use std::error::Error;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use walkstore::{WalkArray, WalkColumn};

fn send(status: &WalkArray) -> Result<Vec<u8>, Box<dyn Error>> {
    let column = WalkColumn::from_walks(status.data_type(), [Some(status)])?;
    let schema = Arc::new(Schema::new(vec![column.field("status")]));
    let mut writer = StreamWriter::try_new(Vec::new(), &schema)?;
    writer.write(&RecordBatch::try_new(schema, vec![column.to_array()])?)?;
    Ok(writer.into_inner()?)
}

fn receive(stream: &[u8]) -> Result<WalkArray, Box<dyn Error>> {
    let batch = StreamReader::try_new(stream, None)?.next().ok_or("the stream is empty")??;
    let column = WalkColumn::try_new(batch.schema_ref().field(0), batch.column(0))?;
    Ok(column.get(0)?.ok_or("the walk is NULL")?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let orders = orders::orders(500_000);
    let stream = send(&WalkArray::from_array(&orders["status"])?)?;
    let status = receive(&stream)?;
    println!("{} rows travelled in {} bytes", status.len(), stream.len());
    for row in [0, 314_159, 499_999] {
        println!("row {row}: {}", status.get(row).ok_or("no such row")?);
    }
    Ok(())
}
