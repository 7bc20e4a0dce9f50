//! `walkstore inspect`.

mod directory;
mod file;

use std::io::{self, Write};

use anyhow::Result;
use clap::Args;
use walkstore::engine::Engine;

#[derive(Args)]
pub(crate) struct Inspect {
    /// A .walk file, or a directory of them
    #[arg(value_name = "FILE|DIR")]
    location: String,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
}

impl Inspect {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let report = engine.report(&self.location)?;
        let is_one_file = report.as_ref().is_none_or(|report| report.files.len() == 1);
        // A writer may have changed the directory since.
        let only = match is_one_file.then(|| engine.reader(&self.location)) {
            Some(Err(_)) if report.is_some() => None,
            only => only.transpose()?,
        };
        let text = match (&report, self.json) {
            (Some(report), true) => serde_json::to_string_pretty(&directory::as_json(report, only.as_ref()))?,
            (Some(report), false) => directory::as_tables(&self.location, report, only.as_ref()),
            (None, true) => serde_json::to_string_pretty(&only.as_ref().map(file::as_json))?,
            (None, false) => only.as_ref().map(file::as_table).unwrap_or_default(),
        };
        Ok(writeln!(io::stdout(), "{text}")?)
    }
}
