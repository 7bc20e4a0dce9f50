//! Stores a log of orders as it arrived, compares its size with Parquet's, and queries it.
//!
//! `cargo run --example quickstart [FOLDER]` leaves `orders.parquet` and `orders.walk` in the folder, which is
//! `sample` unless one is given.

#[path = "support/orders.rs"]
mod orders;
#[path = "support/tuned.rs"]
mod tuned;

use std::error::Error;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::compute::{sort_to_indices, take_record_batch};
use bytes::Bytes;
use datafusion::prelude::SessionContext;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::properties::WriterProperties;
use walkstore::Reader;
use walkstore::table::WalkTable;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).unwrap_or_else(|| "sample".into()));
    fs::create_dir_all(&folder)?;
    let parquet_path = folder.join("orders.parquet");
    let walk_path = folder.join("orders.walk");
    // Events arrive by time, so those of many orders are interleaved.
    let orders = orders::orders(500_000);
    let orders = take_record_batch(&orders, &sort_to_indices(&orders["ts"], None, None)?)?;

    let arrivals = [orders.clone()];
    fs::write(&parquet_path, tuned::write(&arrivals, WriterProperties::default())?)?;

    let ctx = SessionContext::new();
    walkstore::table::register(&ctx)?;
    ctx.register_batch("arrivals", orders)?;
    let output = walk_path.to_string_lossy().replace('\'', "''");
    ctx.sql(&format!("COPY arrivals TO '{output}' OPTIONS (entity 'order_id', time 'ts')"))
        .await?
        .collect()
        .await?;
    let walk = Reader::open(&walk_path)?;

    // Parquet gets the same sorted rows, and the best encoding for each column.
    let sorted = walk.scan().collect::<Result<Vec<_>, _>>()?;
    let parquet = Bytes::from(tuned::write(&sorted, tuned::properties(&sorted)?)?);
    let groups = ParquetMetaDataReader::new().parse_and_finish(&parquet)?.row_groups().to_vec();
    println!(
        "{} rows, as they arrived in {}, and as a log in {}\n",
        walk.rows(),
        parquet_path.display(),
        walk_path.display()
    );
    println!("{:<12}{:>16}{:>16}", "bytes", "tuned Parquet", "walkstore");
    for (index, column) in walk.columns().iter().enumerate() {
        let theirs: i64 = groups.iter().map(|group| group.column(index).compressed_size()).sum();
        println!("{:<12}{theirs:>16}{:>16}", column.name, column.bytes);
    }
    println!("{:<12}{:>16}{:>16}", "whole file", parquet.len(), walk.bytes());

    let table = WalkTable::open(&ctx.state(), &walk_path.to_string_lossy()).await?;
    ctx.register_table("orders", Arc::new(table.with_row_id("row_id")?))?;
    for query in [
        "SELECT * FROM orders WHERE row_id = 314159",
        "SELECT status, count(*) AS events FROM orders GROUP BY status ORDER BY events DESC LIMIT 5",
        "SELECT reached, count(*) AS orders \
         FROM walk_funnel('orders', 'status', ['created', 'paid', 'shipped', 'delivered'], INTERVAL '1 day') \
         GROUP BY reached ORDER BY reached",
    ] {
        println!("\n{query}");
        ctx.sql(query).await?.show().await?;
    }
    Ok(())
}
