//! `walkstore get`.

use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::{Result, anyhow};
use arrow::array::RecordBatch;
use clap::Args;
use walkstore::engine::Engine;
use walkstore::export::spell_out_far_times;
use walkstore::import::spell_out_walks;

use crate::output::cells;
use crate::terminal::escape;

#[derive(Args)]
pub(crate) struct Get {
    /// A .walk file, or a directory of them
    #[arg(value_name = "FILE|DIR")]
    file: String,
    /// The name of any column
    column: String,
    /// Row numbers, counted from 0
    #[arg(required = true, value_name = "ROW", allow_negative_numbers = true)]
    rows: Vec<String>,
    /// What to print for NULL
    #[arg(long, value_name = "TEXT", default_value = "NULL", allow_hyphen_values = true)]
    null: String,
}

impl Get {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let number = |row: &String| {
            row.parse().map_err(|_| anyhow!("{row:?} is not a row number; rows are counted from 0"))
        };
        let rows = self.rows.iter().map(number).collect::<Result<Vec<usize>>>()?;
        let is_terminal = io::stdout().is_terminal();
        let mut out = BufWriter::new(io::stdout().lock());
        for values in engine.take(&self.file, &self.column, &rows)? {
            let values = spell_out_walks(RecordBatch::try_from_iter([(&self.column, values)])?, false)?;
            for cell in cells(spell_out_far_times(values)?.column(0))? {
                let text = cell?.unwrap_or_else(|| self.null.clone());
                // A pipe gets each value as it is, unless that would take more than one line.
                let is_safe = !is_terminal && !text.contains(['\r', '\n', '\x1b']);
                writeln!(out, "{}", if is_safe { text.as_str().into() } else { escape(&text) })?;
            }
        }
        Ok(out.flush()?)
    }
}
