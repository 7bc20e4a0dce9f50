//! The files of format 2 in `tests/format2`, against the tables that they were written from.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{cast, take};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{IntervalMonthDayNano, TimeUnit};
use walkstore::Storage::{self, Dependent, Numbers, Parquet, Runs, Walk};
use walkstore::{Code, Profile, WalkArrayBuilder, WriteOptions};

use super::{assert_holds, assert_walks, frozen, received, stream_of, table_of};
use crate::support::batch;

/// A number that looks random, and that no library's next version can change.
fn noise(row: i64) -> i64 {
    let mixed = (row as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 33) as i64
}

fn column(rows: i64, data_type: &DataType, value: impl Fn(i64) -> Option<i64>) -> ArrayRef {
    let through = match data_type {
        Date32 | Time32(_) => &Int32,
        Binary | LargeBinary | BinaryView | Dictionary(..) => &Utf8,
        _ => &Int64,
    };
    cast(&cast(&Int64Array::from_iter((0..rows).map(value)), through).unwrap(), data_type).unwrap()
}

/// A log with every storage.
fn storages() -> RecordBatch {
    let rows = 4000;
    let seconds = Timestamp(TimeUnit::Second, None);
    let entity = |row: i64| row * row / 40_000 + row / 9;
    let state = |row| noise(row) % 12;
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
    let rows = 50_000;
    let rising = |row| 3 * row + noise(row) % 2;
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
    let runs = column(20_000, &Utf8, |row| (row % 999 > 0).then(|| noise(row / 150) % 3));
    batch([("runs", runs), ("few", walk(13)), ("many", walk(101))])
}

/// The types that have words, but for Boolean.
fn numeric_types() -> Vec<DataType> {
    let zoned = Timestamp(TimeUnit::Nanosecond, Some("+01:00".into()));
    let times = [Date32, Date64, Time32(TimeUnit::Second), Time64(TimeUnit::Microsecond), zoned];
    let decimals = [Decimal32(9, 1), Decimal64(18, 2), Decimal128(38, 0), Decimal256(60, 3)];
    let numbers = [Int16, Int32, Int64, UInt16, UInt32, UInt64, Float32, Float64];
    [&numbers[..], &times, &decimals, &[Duration(TimeUnit::Millisecond)]].concat()
}

/// A column of numbers of each type.
fn number_types() -> RecordBatch {
    let rising = |(salt, data_type): (i64, &DataType)| {
        let first = if data_type.is_unsigned_integer() || data_type.is_temporal() { 0 } else { -500 };
        column(1100, data_type, |row| (row != 9).then(|| first + 3 * row + noise(row + 2000 * salt) % 3))
    };
    table_of((0..).zip(&numeric_types()).map(rising).collect())
}

/// A column of runs of each type. The first is the entity, and the second an attribute of it.
fn run_types() -> RecordBatch {
    let rows = 9000;
    let keyed = Dictionary(Int16.into(), Utf8.into());
    let others = [Int8, UInt8, Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView, keyed];
    let runs = |(number, data_type): (i64, &DataType)| {
        column(rows, data_type, |row| Some((row + 19 * number) / (number % 7 + 76)).filter(|&run| run != 4))
    };
    let entities = Vec::from_iter((0..).flat_map(|id| vec![id; noise(id) as usize % 19 + 1]).take(9000));
    let first = [
        column(rows, &Int64, |row| Some(entities[row as usize])),
        column(rows, &Boolean, |row| Some(noise(entities[row as usize] + 999) % 3).filter(|&flag| flag < 2)),
    ];
    table_of(
        first.into_iter().chain((0..).zip(&[&numeric_types()[..], &others].concat()).map(runs)).collect(),
    )
}

/// A state, and columns of other kinds of label that it determines.
fn label_types() -> RecordBatch {
    let states = UInt64Array::from_iter_values((0..3000).map(|row| noise(row) as u64 % 40));
    let of =
        |data_type, kinds| column(40, &data_type, |state| (state != 7).then(|| state % kinds * 1001 - 9));
    let spans = (0..40).map(|state| IntervalMonthDayNano::new(state % 5, -1, i64::MAX));
    let labels = [
        of(Timestamp(TimeUnit::Millisecond, None), 40),
        of(Decimal256(60, 30), 9),
        of(Float16, 8),
        of(Binary, 7),
        Arc::new(IntervalMonthDayNanoArray::from_iter_values(spans)),
    ];
    table_of(labels.iter().map(|labels| take(labels, &states, None).unwrap()).collect())
}

/// Columns that change their storage after one window, which the fillers keep to one chunk.
fn parts() -> RecordBatch {
    let rows = 340_000;
    let late = 270_000;
    let state = |row: i64| noise(row % 60 + row / 90_000) % 9;
    let wide = |row: i64, value: i64| i128::from(value) << if row < late { 0 } else { 70 };
    let decimals = |value: fn(i64) -> i64| {
        let values = (0..rows).map(|row| wide(row, if row <= late { value(row) } else { 0 }));
        Arc::new(Decimal128Array::from_iter_values(values)) as ArrayRef
    };
    let kind = |row| if row < late { state(row) % 4 + i64::from(row % 99_999 == 5) } else { row / 999 };
    let columns = [
        column(rows, &Int32, |row| Some(if row < late { state(row) } else { row })),
        column(rows, &Int64, |row| Some(kind(row))),
        decimals(|row| noise(row) % 2),
        decimals(|row| row / 5000),
    ];
    table_of(columns.into_iter().chain(vec![new_null_array(&Boolean, rows as usize); 70]).collect())
}

#[test]
fn files_of_format_2_hold_what_they_were_written_from() {
    let plain = WriteOptions::new;
    let alone = |storages: &[Storage]| storages.iter().map(|&one| vec![one]).collect();
    let log = plain().with_entity("entity").with_time("time");
    let named = plain().with_code(Code::Regular).with_profile(Profile::Small);
    let several = [[Walk, Runs], [Dependent, Runs], [Numbers, Parquet], [Runs, Parquet]];
    let files: [(_, _, _, Vec<Vec<Storage>>); _] = [
        ("storages", storages(), log, alone(&[Runs, Runs, Runs, Walk, Dependent, Numbers, Parquet])),
        ("words", words(), plain(), alone(&[Numbers, Numbers, Runs, Runs])),
        ("regular", regular(), named.with_columns(["runs", "few", "many"]), alone(&[Walk; 3])),
        ("number-types", number_types(), plain(), alone(&[Numbers; 18])),
        ("run-types", run_types(), plain().with_entity("c0"), alone(&[Runs; 29])),
        ("label-types", label_types(), plain(), alone(&[Walk, Dependent, Dependent, Dependent, Dependent])),
        ("parts", parts(), plain(), several.map(Vec::from).into()),
    ];
    for (name, table, options, expected) in files {
        let columns = assert_holds(&format!("format2/{name}.walk"), &table, &options).columns();
        let storages = columns.iter().map(|column| Vec::from_iter(column.storages.iter().map(|part| part.0)));
        assert_eq!(Vec::from_iter(storages.take(expected.len())), expected, "{name}");
    }
}

#[test]
fn walks_in_the_regular_code_hold_what_they_were_written_from() {
    let values = column(3000, &Utf8, |row| (row % 500 > 0).then(|| noise(row / 3) % 5));
    let write = || {
        let mut builder = WalkArrayBuilder::new(&Utf8).unwrap().with_code(Code::Regular);
        stream_of([Some(&builder.append(&values).and_then(|()| builder.finish()).unwrap())])
    };
    assert_walks(&received(&frozen("format2/walks.arrows", write)), &[Some(values)]);
}
