//! Data as each release stored it. No later version may read it otherwise.
//!
//! The files never change, and nor do the tables that they were written from. With `WALKSTORE_ADD_FROZEN` set, a file
//! that is missing is written. One that is there is never replaced.

#[cfg(feature = "cli")]
mod folders;
mod format1;
mod format2;

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{DataType, Schema};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use walkstore::{Reader, WalkArray, WalkColumn, WriteOptions};

use crate::support::{lines, pack, read_all, texts};

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests").join(name)
}

fn is_to_be_added(name: &str) -> bool {
    std::env::var_os("WALKSTORE_ADD_FROZEN").is_some() && !path(name).exists()
}

/// The bytes of a frozen file.
fn frozen(name: &str, write: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    if is_to_be_added(name) {
        fs::write(path(name), write()).unwrap();
    }
    fs::read(path(name)).unwrap()
}

/// Columns named by their position.
fn table_of(columns: Vec<ArrayRef>) -> RecordBatch {
    let columns =
        columns.into_iter().enumerate().map(|(position, column)| (format!("c{position}"), column, true));
    RecordBatch::try_from_iter_with_nullable(columns).unwrap()
}

/// Checks a frozen file's scan and lookups against the table that it was written from.
fn assert_holds(name: &str, table: &RecordBatch, options: &WriteOptions) -> Reader {
    let file = Reader::from_bytes(frozen(name, || pack(std::slice::from_ref(table), options))).unwrap();
    file.verify().unwrap();
    assert_eq!((file.schema(), file.rows()), (table.schema_ref(), table.num_rows()), "{name}");
    // Arrow compares unions and run-end encodings by their layout, and not by their values.
    let read = read_all(&file);
    assert!(read == *table || lines(&[read]) == lines(std::slice::from_ref(table)), "{name}");

    let rows: Vec<usize> = (0..file.rows()).rev().step_by(file.rows() / 40 + 1).collect();
    for (field, column) in table.schema().fields().iter().zip(table.columns()) {
        let expected: Vec<_> = rows.iter().flat_map(|&row| texts(&column.slice(row, 1))).collect();
        assert_eq!(texts(&file.take(field.name(), &rows).unwrap()), expected, "{name}");
    }
    file
}

/// An IPC stream of one column of walks over strings.
fn stream_of<'a>(walks: impl IntoIterator<Item = Option<&'a WalkArray>>) -> Vec<u8> {
    let column = WalkColumn::from_walks(&DataType::Utf8, walks).unwrap();
    let schema = Arc::new(Schema::new(vec![column.field("w")]));
    let mut writer = StreamWriter::try_new(Vec::new(), &schema).unwrap();
    writer.write(&RecordBatch::try_new(schema, vec![column.to_array()]).unwrap()).unwrap();
    writer.into_inner().unwrap()
}

fn received(stream: &[u8]) -> RecordBatch {
    StreamReader::try_new(stream, None).unwrap().next().unwrap().unwrap()
}

fn assert_walks(table: &RecordBatch, expected: &[Option<ArrayRef>]) {
    let column = WalkColumn::try_new(table.schema_ref().field(0), table.column(0)).unwrap();
    let decode = |element| column.get(element).unwrap().map(|walk| walk.decode(..).unwrap());
    assert!(Vec::from_iter((0..column.len()).map(decode)) == expected);
}
