//! `walkstore inspect` of a directory.

use std::collections::HashMap;

use chrono::{DateTime, SecondsFormat};
use serde_json::{Value, json};
use walkstore::Reader;
use walkstore::table::{ChangeRecord, FileReport, TableReport};

use super::file;
use crate::terminal::{count, escape, table};

/// A table shows so many of its last files and partitions. JSON has them all.
const MOST_LINES: usize = 40;

/// The files of one partition.
struct PartitionTotals<'a> {
    name: &'a str,
    files: usize,
    rows: usize,
    bytes: u64,
}

fn partitions(files: &[FileReport]) -> Vec<PartitionTotals<'_>> {
    let mut totals = Vec::<PartitionTotals>::new();
    let mut positions = HashMap::new();
    for file in files {
        let position = *positions.entry(&file.partition).or_insert(totals.len());
        if position == totals.len() {
            totals.push(PartitionTotals { name: &file.partition, files: 0, rows: 0, bytes: 0 });
        }
        totals[position].files += 1;
        totals[position].rows += file.rows;
        totals[position].bytes += file.bytes;
    }
    if totals.iter().all(|own| own.name.is_empty()) { Vec::new() } else { totals }
}

fn time_of(change: &ChangeRecord) -> String {
    let time = i64::try_from(change.time).ok().and_then(|time| DateTime::from_timestamp(time, 0));
    time.unwrap_or_default().to_rfc3339_opts(SecondsFormat::Secs, true)
}

fn totals(report: &TableReport) -> (usize, u64) {
    (report.files.iter().map(|file| file.rows).sum(), report.files.iter().map(|file| file.bytes).sum())
}

/// A directory of only one file also shows all that the file would.
pub(super) fn as_json(report: &TableReport, only: Option<&Reader>) -> Value {
    let (rows, bytes) = totals(report);
    let columns = report
        .schema
        .fields()
        .iter()
        .map(|field| json!({"name": field.name(), "type": field.data_type().to_string()}));
    let mut shown = only.map(file::as_json).unwrap_or_else(|| {
        json!({"rows": rows, "bytes": bytes, "entity": report.entity, "time": report.time, "columns": columns.collect::<Value>()})
    });
    shown["partition_by"] = json!(report.period.map(|period| period.to_string()));
    shown["files"] = (report.files.iter())
        .map(|file| json!({"path": file.path, "partition": file.partition, "rows": file.rows, "bytes": file.bytes}))
        .collect();
    shown["partitions"] = (partitions(&report.files).iter())
        .map(|own| json!({"partition": own.name, "files": own.files, "rows": own.rows, "bytes": own.bytes}))
        .collect();
    shown["commits"] = (report.changes.iter())
        .map(|change| {
            json!({
                "commit": change.commit,
                "time": time_of(change),
                "operation": change.operation.name(),
                "id": change.id,
                "files_added": change.files_added,
                "files_removed": change.files_removed,
                "rows_added": change.rows_added,
                "rows_removed": change.rows_removed,
            })
        })
        .collect();
    shown
}

pub(super) fn as_tables(name: &str, report: &TableReport, only: Option<&Reader>) -> String {
    let mut parts = vec![only.map_or_else(|| columns(name, report), file::as_table)];
    parts.extend(report.period.map(|period| format!("partitioned by {period}")));
    let partitions = partitions(&report.files).into_iter();
    let partitions =
        partitions.map(|own| vec![own.name.to_owned(), count(own.files), count(own.rows), count(own.bytes)]);
    parts.extend(last_lines(&["partition", "files", "rows", "bytes"], partitions.collect(), 1));
    let files = report.files.iter().map(|file| vec![file.path.clone(), count(file.rows), count(file.bytes)]);
    parts.extend(last_lines(&["file", "rows", "bytes"], files.collect(), 1));
    let changes = report.changes.iter().map(|change| {
        let about = [change.commit.to_string(), time_of(change), change.operation.name().to_owned()];
        let counts =
            [change.files_added, change.files_removed, change.rows_added, change.rows_removed].map(count);
        about.into_iter().chain([change.id.clone().unwrap_or_default()]).chain(counts).collect()
    });
    let header =
        ["commit", "time", "operation", "id", "files added", "files removed", "rows added", "rows removed"];
    parts.extend(last_lines(&header, changes.collect(), 4));
    parts.join("\n")
}

fn columns(name: &str, report: &TableReport) -> String {
    let (rows, bytes) = totals(report);
    let title = format!(
        "{name}: {} rows, {} bytes, in {} files",
        count(rows),
        count(bytes),
        count(report.files.len())
    );
    let keys = [("entity", &report.entity), ("time", &report.time)];
    let keys = Vec::from_iter(
        keys.iter().filter_map(|(role, key)| Some(format!("{role}: {}", escape(key.as_ref()?)))),
    );
    let log = if keys.is_empty() { String::new() } else { keys.join(", ") + "\n" };
    let columns =
        report.schema.fields().iter().map(|field| vec![field.name().clone(), field.data_type().to_string()]);
    format!("{}\n{log}{}", escape(&title), table(&["column", "type"], columns, |_| false))
}

/// A table of the last of some lines, unless there are none. Its columns are numbers from `first_number` on.
fn last_lines(header: &[&str], mut lines: Vec<Vec<String>>, first_number: usize) -> Option<String> {
    let hidden = lines.drain(..lines.len().saturating_sub(MOST_LINES)).count();
    let note = if hidden > 0 {
        format!("\n{} earlier lines are left out; --json has all", count(hidden))
    } else {
        String::new()
    };
    (!lines.is_empty()).then(|| format!("{}{note}", table(header, lines, |column| column >= first_number)))
}
