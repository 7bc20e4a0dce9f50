//! Tables that are kept: commits, `DELETE`, `UPDATE`, ids, periods and widening.

mod arrival;
mod by_hand;
mod edits;
mod faults;
mod loads;
#[cfg(feature = "s3")]
mod mock_s3;
mod model;
mod widening;

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::cli::{Shell, succeeded};

/// Every file in a folder, at any depth.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files =
        Vec::from_iter(paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }));
    files.sort();
    files
}

impl Shell {
    /// The paths of the `.walk` files in a directory, from there.
    pub(crate) fn walk_files(&self, directory: &str) -> Vec<String> {
        let root = self.path().join(directory);
        let paths =
            files_in(&root).into_iter().map(|path| path.strip_prefix(&root).unwrap().display().to_string());
        paths.filter(|path| path.ends_with(".walk")).collect()
    }

    /// What a command that succeeds prints to standard error.
    pub(crate) fn messages(&self, arguments: &str) -> String {
        let output = self.command(arguments).output().unwrap();
        let messages = String::from_utf8(output.stderr.clone()).unwrap();
        succeeded(output);
        messages
    }

    /// The rows of a script's last statement, with spaces between them.
    #[track_caller]
    fn rows(&self, query: &str) -> String {
        Vec::from_iter(self.sql(query).lines().skip(1)).join(" ")
    }

    #[track_caller]
    fn refuses(&self, query: &str, parts: &[&str]) {
        crate::cli::failed(self.command("sql").arg(query).output().unwrap(), parts);
    }

    #[track_caller]
    fn append(&self, rows: &str, flags: &str) -> String {
        let name = if rows.starts_with('{') { "rows.jsonl" } else { "rows.csv" };
        self.write(name, rows);
        self.messages(&format!("append t {name} {flags}"))
    }

    fn inspect(&self, location: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("inspect {location} --json"))).unwrap()
    }

    /// Fills a file with noise of the same size, so that any read of it fails.
    fn garble(&self, name: &str) {
        self.write(name, vec![0x55; fs::metadata(self.path().join(name)).unwrap().len() as usize]);
    }
}
