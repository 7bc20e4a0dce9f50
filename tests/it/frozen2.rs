//! The files in `tests/format2` hold the tables that are made here. No later version may read them otherwise.
//!
//! With `WALKSTORE_ADD_FROZEN` set, a file that is missing is written. One that is there is never replaced.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::DataType;
use walkstore::Storage::{self, Dependent, Numbers, Parquet, Runs, Walk};
use walkstore::{Code, Profile, Reader, WriteOptions};

use crate::support::{batch, pack, read_all};

pub(crate) fn folder() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/format2")
}

/// A number that looks random, and that no library's next version can change.
fn noise(row: i64) -> i64 {
    let mixed = (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 33) as i64
}

fn column(rows: i64, data_type: &DataType, value: impl Fn(i64) -> Option<i64>) -> ArrayRef {
    cast(&Int64Array::from_iter((0..rows).map(value)), data_type).unwrap()
}

/// A log with every storage.
fn storages() -> RecordBatch {
    use DataType::*;
    let (rows, seconds) = (4000, Timestamp(arrow::datatypes::TimeUnit::Second, None));
    let (entity, state) = (|row: i64| row * row / 40_000 + row / 9, |row| noise(row) % 12);
    batch([
        ("entity", column(rows, &Utf8, |row| Some(100_000 + entity(row)))),
        ("time", column(rows, &seconds, |row| Some(60 * row))),
        ("amount", column(rows, &Float32, |row| (entity(row) % 7 > 0).then(|| noise(entity(row)) % 500))),
        ("state", column(rows, &Float64, |row| Some(state(row) * state(row)))),
        ("kind", column(rows, &Utf8, |row| (row % 400 > 0).then(|| state(row) % 5))),
        (
            "level",
            column(rows, &Decimal128(12, 2), |row| (row % 3 > 0).then(|| 5 * row + noise(row + 9999) % 4)),
        ),
        ("nothing", Arc::new(NullArray::new(rows as usize))),
    ])
}

/// Each kind of word, in several groups and chunks.
fn words() -> RecordBatch {
    use DataType::*;
    let (rows, rising) = (50_000, |row| 3 * row + noise(row) % 2);
    let halves =
        Float64Array::from_iter((0..rows).map(|row| (row > 16_400).then(|| rising(row) as f64 / 2.0)));
    let ids = (0..rows).map(|row| (row % 1000 > 1).then(|| (row / 2).to_be_bytes()));
    batch([
        (
            "unsigned",
            Arc::new(UInt64Array::from_iter_values((0..rows).map(|row| u64::MAX - rising(row) as u64))),
        ),
        ("halves", Arc::new(halves)),
        ("falling", column(rows, &Int32, |row| Some(-7 * (row % 15_000)))),
        ("ids", Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(ids, 8).unwrap())),
    ])
}

/// Walks that suit one table, several tables with one hub, and several with hubs in two levels.
fn regular() -> RecordBatch {
    let walk = |states: i64| {
        let step = |state: &mut i64, row: i64| {
            let luck = noise(row + states);
            *state = if luck % 200 == 0 { luck / 200 } else { 3 * *state + 1 + luck / 200 % 2 } % states;
            Some(*state)
        };
        Arc::new(Int64Array::from_iter_values((0..20_000).scan(0, step))) as ArrayRef
    };
    let runs = column(20_000, &DataType::Utf8, |row| (row % 999 > 0).then(|| noise(row / 150) % 3));
    batch([("runs", runs), ("few", walk(13)), ("many", walk(101))])
}

#[test]
fn files_of_format_2_hold_what_they_were_written_from() {
    let log = WriteOptions::new().with_entity("entity").with_time("time");
    let named = WriteOptions::new().with_code(Code::Regular).with_profile(Profile::Small);
    let files: [(_, _, _, &[Storage]); 3] = [
        ("storages", storages(), log, &[Runs, Runs, Runs, Walk, Dependent, Numbers, Parquet]),
        ("words", words(), WriteOptions::new(), &[Numbers, Numbers, Runs, Runs]),
        ("regular", regular(), named.with_columns(["runs", "few", "many"]), &[Walk; 3]),
    ];
    for (name, table, options, storages) in files {
        let path = folder().join(format!("{name}.walk"));
        if std::env::var_os("WALKSTORE_ADD_FROZEN").is_some() && !path.exists() {
            fs::write(&path, pack(std::slice::from_ref(&table), &options)).unwrap();
        }
        let file = Reader::open(path).unwrap();
        file.verify().unwrap();
        assert!(read_all(&file) == table, "{name}");
        assert_eq!(
            Vec::from_iter(file.columns().iter().map(|column| column.storages[0].0)),
            storages,
            "{name}"
        );
    }
}
