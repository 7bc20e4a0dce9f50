//! Measures a folder of tables against the parquet crate, and prints a Markdown table.
//!
//! `cargo bench --no-default-features --bench corpus -- FOLDER [PROFILE] [NAME...]`
//!
//! The folder holds `NAME.parquet` files and a `MANIFEST.tsv` with the columns `name`, `column` (the state
//! column) and `best_peer` (the bits for each row of the smallest other format).

#[path = "../src/bin/walkstore/measure.rs"]
mod measure;

use std::fs::{self, File};
use std::path::Path;

use arrow::array::{RecordBatch, RecordBatchReader};
use arrow::compute::concat_batches;
use measure::{Column, Result, write_parquet};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use walkstore::{Reader, StreamWriter, WriteOptions};

/// Each figure's heading, and its decimal places.
const FIGURES: [(&str, usize); 11] = [
    ("bits/row", 3),
    ("size / best peer", 3),
    ("get, ns", 0),
    ("get, × faster", 0),
    ("take, × faster", 1),
    ("scan, G rows/s", 2),
    ("scan, × faster", 2),
    ("write, M rows/s", 1),
    ("write / Parquet", 3),
    ("open / Parquet", 2),
    ("table / Parquet", 3),
];

fn main() -> Result<()> {
    let mut arguments: Vec<String> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if arguments.is_empty() {
        eprintln!("corpus: skipped, as no folder was given");
        return Ok(());
    }
    let folder = arguments.remove(0);
    let profile =
        arguments.first().and_then(|first| first.parse().ok()).inspect(|_| drop(arguments.remove(0)));
    let options = WriteOptions::new().with_profile(profile.unwrap_or_default());
    let manifest = fs::read_to_string(Path::new(&folder).join("MANIFEST.tsv"))?;
    let mut lines = manifest.lines().map(|line| line.split('\t').collect::<Vec<_>>());
    let header = lines.next().unwrap_or_default();
    let position =
        |name| header.iter().position(|found| *found == name).ok_or(format!("the manifest has no {name}"));
    let (name, column, best_peer) = (position("name")?, position("column")?, position("best_peer")?);

    println!(
        "| table | {} |\n|---|{}",
        FIGURES.map(|figure| figure.0).join(" | "),
        "--:|".repeat(FIGURES.len())
    );
    let mut all = Vec::new();
    for entry in
        lines.filter(|entry| arguments.is_empty() || arguments.iter().any(|wanted| wanted == entry[name]))
    {
        let path = Path::new(&folder).join(format!("{}.parquet", entry[name]));
        let figures = measure(&path, entry[column], entry[best_peer].parse()?, &options)?;
        print_row(entry[name], figures);
        all.push(figures);
    }
    let mean = |figure: usize| {
        (all.iter().map(|figures| figures[figure].ln()).sum::<f64>() / all.len() as f64).exp()
    };
    print_row("**geometric mean**", std::array::from_fn(mean));
    Ok(())
}

fn print_row(name: &str, figures: [f64; FIGURES.len()]) {
    let cells: Vec<_> =
        figures.iter().zip(FIGURES).map(|(figure, (_, places))| format!("{figure:.places$}")).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

fn measure(
    path: &Path,
    column: &str,
    best_peer: f64,
    options: &WriteOptions,
) -> Result<[f64; FIGURES.len()]> {
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?.with_batch_size(8192).build()?;
    let index = reader.schema().index_of(column)?;
    let table = reader.collect::<std::result::Result<Vec<_>, _>>()?;
    let alone =
        table.iter().map(|batch| batch.project(&[index])).collect::<std::result::Result<Vec<_>, _>>()?;

    let column = Column::new(&alone)?;
    let (walk, parquet) = (column.walk(options)?, column.parquet()?);
    let bits = 8.0 * walk.bytes as f64 / column.rows() as f64;
    Ok([
        bits,
        bits / best_peer,
        walk.get_ns,
        parquet.get_ns / walk.get_ns,
        parquet.take1000_ns / walk.take1000_ns,
        walk.scan_rows_per_s / 1e9,
        walk.scan_rows_per_s / parquet.scan_rows_per_s,
        walk.write_rows_per_s / 1e6,
        walk.write_rows_per_s / parquet.write_rows_per_s,
        walk.open_ns / parquet.open_ns,
        whole_table_bytes(&table, options)? as f64 / write_parquet(&table)?.len() as f64,
    ])
}

/// The size of the whole table as a `.walk` file, which must read back equal.
fn whole_table_bytes(table: &[RecordBatch], options: &WriteOptions) -> Result<u64> {
    let schema = table[0].schema();
    let mut writer = StreamWriter::new(Vec::new(), schema.clone(), options)?;
    table.iter().try_for_each(|batch| writer.write(batch))?;
    let file = Reader::from_bytes(writer.finish()?)?;
    let read = file.scan().collect::<std::result::Result<Vec<_>, _>>()?;
    if concat_batches(file.schema(), &read)? != concat_batches(&schema, table)? {
        return Err("the table did not read back equal".into());
    }
    Ok(file.bytes())
}
