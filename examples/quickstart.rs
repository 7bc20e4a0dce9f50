//! Packs a sample log of orders, compares its size with Parquet's, and queries it.
//!
//! `cargo run --example quickstart [FOLDER]` leaves `orders.parquet` and `orders.walk` in the folder, which is
//! `sample` unless one is given.

#[path = "support/orders.rs"]
mod orders;

use std::error::Error;
use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::prelude::SessionContext;
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use walkstore::table::WalkTable;
use walkstore::{FileWriter, Reader, WriteOptions};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).unwrap_or_else(|| "sample".into()));
    fs::create_dir_all(&folder)?;
    let (parquet_path, walk_path) = (folder.join("orders.parquet"), folder.join("orders.walk"));
    let orders = orders::orders(500_000);

    let zstd = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
    let mut writer = ArrowWriter::try_new(File::create(&parquet_path)?, orders.schema(), Some(zstd.build()))?;
    writer.write(&orders)?;
    let parquet = writer.close()?;

    let mut writer =
        FileWriter::create(&walk_path, orders.schema(), &WriteOptions::new().with_overwrite(true))?;
    writer.write(&orders)?;
    writer.finish()?;
    let walk = Reader::open(&walk_path)?;

    println!("{} rows in {} and {}\n", walk.rows(), parquet_path.display(), walk_path.display());
    println!("{:<12}{:>16}{:>16}", "bytes", "Parquet, zstd", "walkstore");
    for (index, column) in walk.columns().iter().enumerate() {
        let theirs: i64 =
            parquet.row_groups().iter().map(|group| group.column(index).compressed_size()).sum();
        println!("{:<12}{theirs:>16}{:>16}", column.name, column.bytes);
    }
    println!("{:<12}{:>16}{:>16}", "whole file", fs::metadata(&parquet_path)?.len(), walk.bytes());

    let ctx = SessionContext::new();
    walkstore::table::register(&ctx)?;
    let table = WalkTable::open(&ctx.state(), &walk_path.to_string_lossy()).await?;
    ctx.register_table("orders", Arc::new(table.with_row_id("row_id")?))?;
    for query in [
        "SELECT * FROM orders WHERE row_id = 314159",
        "SELECT status, count(*) AS events FROM orders GROUP BY status ORDER BY events DESC LIMIT 5",
    ] {
        println!("\n{query}");
        ctx.sql(query).await?.show().await?;
    }
    Ok(())
}
