//! Measures a folder of tables against the parquet crate, and prints a Markdown table.
//!
//! `cargo bench --no-default-features --bench corpus -- FOLDER [tables] [PROFILE] [NAME...]`
//!
//! It measures each state column alone, or with `tables` each whole table. `support/manifest.rs` describes the folder.

#[path = "support/manifest.rs"]
mod manifest;
#[path = "../src/bin/walkstore/measure.rs"]
mod measure;
#[path = "support/tables.rs"]
mod tables;
#[path = "../examples/support/tuned.rs"]
mod tuned;

use arrow::array::RecordBatch;
use measure::{MeasuredColumn, Result};
use walkstore::WriteOptions;

/// Each figure's heading, and its decimal places.
const FIGURES: &[(&str, usize)] = &[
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
];

fn main() -> Result<()> {
    let mut arguments: Vec<String> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if arguments.is_empty() {
        eprintln!("corpus: skipped, as no folder was given");
        return Ok(());
    }
    let folder = arguments.remove(0);
    let are_whole = arguments.first().is_some_and(|first| first == "tables");
    arguments.drain(..usize::from(are_whole));
    let profile =
        arguments.first().and_then(|first| first.parse().ok()).inspect(|_| drop(arguments.remove(0)));
    let options = WriteOptions::new().with_profile(profile.unwrap_or_default());

    let headings = if are_whole { tables::FIGURES } else { FIGURES };
    let names = Vec::from_iter(headings.iter().map(|figure| figure.0));
    println!("| table | {} |\n|---|{}", names.join(" | "), "--:|".repeat(names.len()));
    let mut all = Vec::new();
    for entry in manifest::read(folder.as_ref())?
        .iter()
        .filter(|entry| arguments.is_empty() || arguments.contains(&entry.name))
    {
        let figures = match are_whole {
            true => tables::measure(&entry.table()?, &options)?,
            false => measure(&entry.state_column()?, entry.best_peer, &options)?,
        };
        print_row(&entry.name, &figures, headings);
        all.push(figures);
    }
    print_row("**geometric mean**", &manifest::means(&all), headings);
    Ok(())
}

fn print_row(name: &str, figures: &[f64], headings: &[(&str, usize)]) {
    let cells: Vec<_> =
        figures.iter().zip(headings).map(|(figure, (_, places))| format!("{figure:.places$}")).collect();
    println!("| {name} | {} |", cells.join(" | "));
}

fn measure(batches: &[RecordBatch], best_peer: f64, options: &WriteOptions) -> Result<Vec<f64>> {
    let column = MeasuredColumn::new(batches)?;
    let walk = column.walk(options)?;
    let parquet = column.parquet()?;
    let bits = 8.0 * walk.bytes as f64 / column.rows() as f64;
    Ok(vec![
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
    ])
}
