//! `walkstore compact`.

use std::path::Path;

use anyhow::{Result, ensure};
use clap::Args;
use walkstore::engine::Engine;
use walkstore::table::{CompactOptions, Period};

use crate::pack::StorageFlags;
use crate::terminal::{count, say};

#[derive(Args)]
pub(crate) struct Compact {
    /// The table's directory
    #[arg(value_name = "DIR")]
    directory: String,
    /// Keep each day, month or year of the log's time in files of its own. Later writes inherit it
    #[arg(long, value_name = "PERIOD")]
    partition_by: Option<Period>,
    /// Keep only the first row to arrive among those that agree in these columns
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    unique: Vec<String>,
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
        let options =
            CompactOptions::new().with_write_options(self.storage.options()).with_unique(&self.unique);
        let done = engine.compact(
            directory,
            &self.partition_by.into_iter().fold(options, CompactOptions::with_partition_by),
        )?;
        let duplicates = match self.unique[..] {
            [] => String::new(),
            _ => format!("; duplicate rows removed: {}", count(done.duplicates)),
        };
        let leftovers = match done.leftovers {
            0 => String::new(),
            leftovers => format!("; leftovers removed: {}", count(leftovers)),
        };
        say(format_args!(
            "{directory}: files before: {}, after: {}{duplicates}{leftovers}",
            count(done.before),
            count(done.after)
        ));
        Ok(())
    }
}
