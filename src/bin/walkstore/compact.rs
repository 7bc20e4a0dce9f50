//! `walkstore compact`.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;
use walkstore::engine::Engine;

use crate::pack::StorageFlags;
use crate::terminal::{count, progress, say};

#[derive(Args)]
pub(crate) struct Compact {
    /// The table's directory
    #[arg(value_name = "DIR")]
    directory: String,
    #[command(flatten)]
    storage: StorageFlags,
}

impl Compact {
    pub(crate) fn run(self, engine: &Engine) -> Result<()> {
        let directory = &self.directory;
        ensure!(
            !Path::new(directory).is_file(),
            "{directory}: it is one file, and compact needs a directory"
        );
        let bar = progress("compacting", None);
        let done = engine.compact(directory, &self.storage.options())?;
        drop(bar);
        let leftovers = match done.leftovers {
            0 => String::new(),
            leftovers => format!("; leftovers removed: {}", count(leftovers)),
        };
        say(format_args!(
            "{directory}: files before: {}, after: {}{leftovers}",
            count(done.before),
            count(done.after)
        ));
        Ok(())
    }
}
