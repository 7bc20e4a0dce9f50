//! What people see: messages, progress bars and tables.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use comfy_table::{CellAlignment, Table};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use walkstore::engine::Batches;

/// Text with its control characters spelled out, so that it stays on one line and cannot drive a terminal.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    let is_control =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_control) {
        return text.into();
    }
    text.chars().map(|c| if is_control(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// Writes one line to standard error, which may be closed.
pub(crate) fn say(message: impl Display) {
    _ = writeln!(io::stderr(), "{}", escape(&message.to_string()));
}

pub(crate) fn report(error: &anyhow::Error) {
    let message = format!("{error:#}");
    say(format_args!("error: {}", message.lines().map(str::trim).collect::<Vec<_>>().join(" ")));
}

/// A bar of `len` steps, or a spinner, that shows only on a terminal and clears itself.
pub(crate) fn progress(task: &'static str, len: Option<u64>) -> ProgressBar {
    let (bar, template) = match len {
        Some(len) => (ProgressBar::new(len), "{msg} {wide_bar} {percent}% ({eta} left)"),
        None => (ProgressBar::new_spinner(), "{msg} {spinner} {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    let bar = bar.with_style(style).with_message(task).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar
}

/// The same, for work that the engine does.
pub(crate) fn progress_of_engine(task: &'static str, steps: u64) -> walkstore::table::ProgressBar {
    let bar = progress(task, Some(steps));
    std::sync::Arc::new(move |steps| bar.inc(steps))
}

/// Moves a bar on by the rows of each batch.
pub(crate) fn track(batches: Batches, bar: &ProgressBar) -> Batches {
    let bar = bar.clone();
    Box::new(batches.inspect(move |batch| bar.inc(batch.as_ref().map_or(0, |batch| batch.num_rows() as u64))))
}

/// Draws a table whose `numeric` columns are aligned right.
pub(crate) fn table(
    header: &[impl AsRef<str>],
    rows: impl IntoIterator<Item = Vec<String>>,
    numeric: impl Fn(usize) -> bool,
) -> Table {
    let mut table = Table::new();
    table.load_preset("||--+-++|    ++++++").set_header(header.iter().map(|name| escape(name.as_ref())));
    table.add_rows(
        rows.into_iter().map(|row| row.iter().map(|cell| escape(cell).into_owned()).collect::<Vec<_>>()),
    );
    table
        .column_iter_mut()
        .filter(|column| numeric(column.index))
        .for_each(|column| column.set_cell_alignment(CellAlignment::Right));
    table
}

/// A number with its thousands grouped.
pub(crate) fn count(number: impl TryInto<u64>) -> String {
    indicatif::HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}
