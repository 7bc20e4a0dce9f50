//! `walkstore verify`.

use std::io::{self, Write};

use anyhow::{Result, bail};
use clap::Args;
use walkstore::engine::Engine;
use walkstore::table::Leftover;

use crate::terminal::{count, escape, progress, report, say};

#[derive(Args)]
pub(crate) struct Verify {
    /// A .walk file, or a directory of them
    #[arg(value_name = "FILE|DIR")]
    location: String,
}

impl Verify {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let mut files = 0;
        let mut faults = Vec::new();
        for file in engine.open_each(&self.location)? {
            let bar = progress("verifying", None);
            let verified = file.and_then(|file| file.verify().map(|()| file));
            drop(bar);
            files += 1;
            match verified {
                // The exit status is the answer, so a closed pipe must not end the checks.
                Ok(file) => {
                    _ = writeln!(io::stdout(), "{}: ok, {} rows", escape(file.name()), count(file.rows()))
                }
                Err(fault) => faults.push(anyhow::Error::from(fault)),
            }
        }
        if faults.is_empty() && !std::path::Path::new(&self.location).is_file() {
            engine.check_commits(&self.location)?.iter().for_each(note);
        }
        if files == 1 || faults.is_empty() {
            return faults.pop().map_or(Ok(()), Err);
        }
        faults.iter().for_each(report);
        bail!("{}: {} of {files} files have faults", self.location, faults.len())
    }
}

fn note(leftover: &Leftover) {
    match leftover {
        Leftover::Replaced(path) => say(format_args!(
            "note: {path} is a leftover: its rows were removed or are in other files, so it is not read; compact removes it"
        )),
        Leftover::Unfinished(path) => say(format_args!(
            "note: {path} is a leftover of a write that has not ended, so it is not read; compact removes it if the writer has died"
        )),
        Leftover::Missing(path) => {
            say(format_args!("note: {path} was removed by hand, so the table no longer has its rows"))
        }
    }
}
