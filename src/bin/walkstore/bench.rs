//! `walkstore bench`.

use std::io::{self, Write};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use serde_json::{Value, json};
use walkstore::engine::Engine;
use walkstore::import::ImportOptions;

use crate::measure::{Figures, MeasuredColumn};
use crate::pack::{Encoding, open};
use crate::terminal::{count, progress, say, table};

#[derive(Args)]
pub(crate) struct Bench {
    /// Any file that pack reads
    input: String,
    /// The column to store alone and measure
    #[arg(long)]
    column: String,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    encoding: Encoding,
    #[command(flatten)]
    import: ImportOptions,
}

impl Bench {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let mut input = open(engine, std::slice::from_ref(&self.input), &self.import)?;
        input.select(&self.column).context(self.input.clone())?;
        let batches = input.batches().collect::<walkstore::Result<Vec<_>>>()?;
        if cfg!(debug_assertions) {
            say("note: this is a debug build, so only the sizes mean anything");
        }
        let bar = progress("measuring", None);
        let measured = MeasuredColumn::new(&batches).and_then(|column| {
            Ok((column.rows(), column.walk(&self.encoding.options())?, column.parquet()?))
        });
        let (rows, walk, parquet) = measured.map_err(|error| anyhow!("{}: {error}", self.input))?;
        drop(bar);
        let text = match self.json {
            true => serde_json::to_string_pretty(
                &json!({ "rows": rows, "walk": as_json(walk), "parquet": as_json(parquet) }),
            )?,
            false => as_table(rows, walk, parquet),
        };
        Ok(writeln!(io::stdout(), "{text}")?)
    }
}

fn as_json(figures: Figures) -> Value {
    json!({
        "bytes": figures.bytes,
        "get_ns": figures.get_ns,
        "take1000_ns": figures.take1000_ns,
        "open_ns": figures.open_ns,
        "scan_rows_per_s": figures.scan_rows_per_s,
        "write_rows_per_s": figures.write_rows_per_s,
    })
}

fn as_table(rows: usize, walk: Figures, parquet: Figures) -> String {
    let row = |name: &str, figure: fn(Figures) -> f64, more_is_better: bool| {
        let walk = figure(walk);
        let parquet = figure(parquet);
        let gain = if more_is_better { walk / parquet } else { parquet / walk };
        vec![name.to_owned(), count(walk as u64), count(parquet as u64), format!("{gain:.2}")]
    };
    let lines = [
        row("bytes", |figures| figures.bytes as f64, false),
        row("one random row, ns", |figures| figures.get_ns, false),
        row("1,000 random rows, ns", |figures| figures.take1000_ns, false),
        row("open and read one row, ns", |figures| figures.open_ns, false),
        row("scan, rows/s", |figures| figures.scan_rows_per_s, true),
        row("write, rows/s", |figures| figures.write_rows_per_s, true),
    ];
    table(&[&format!("{} rows", count(rows)), "walk", "parquet", "times better"], lines, |column| column > 0)
        .to_string()
}
