//! Numbers, runs and dependent columns give back what they were given, bit for bit.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{cast, concat, take};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::TimeUnit;
use fastrand::Rng;
use walkstore::Storage::{self, Dependent, Numbers, Parquet, Runs, Walk};
use walkstore::{Reader, WriteOptions};

use crate::support::{batch, pack, read_all, strings, texts, walk};

fn storages(file: &Reader, column: usize) -> Vec<Storage> {
    file.columns()[column].storages.iter().map(|part| part.0).collect()
}

/// Writes a table in batches of random sizes, and reads it in every way.
fn round_trip(table: &RecordBatch, options: &WriteOptions, rng: &mut Rng) -> Reader {
    let rows = table.num_rows();
    let mut cuts = Vec::from_iter((0..9).map(|_| rng.usize(..rows)).chain([0, 1, rows]));
    cuts.sort_unstable();
    let batches = Vec::from_iter(cuts.windows(2).map(|cut| table.slice(cut[0], cut[1] - cut[0])));
    let file = Reader::from_bytes(pack(&batches, options)).unwrap();
    let columns = file.columns();
    assert!(read_all(&file) == *table, "{columns:?}");
    file.verify().unwrap();
    for count in [1, 1, 700] {
        let picked = Vec::from_iter((0..count).map(|_| rng.usize(..rows)));
        let indices = UInt64Array::from_iter_values(picked.iter().map(|&row| row as u64));
        for (info, column) in columns.iter().zip(table.columns()) {
            assert!(
                file.take(&info.name, &picked).unwrap() == take(column, &indices, None).unwrap(),
                "{info:?}"
            );
        }
    }
    file
}

/// The same bits under another type of the same width.
fn retyped(array: &dyn Array, to: &DataType) -> ArrayRef {
    make_array(array.to_data().into_builder().data_type(to.clone()).build().unwrap())
}

/// Values of a type from any integers, with every pattern of bits among them.
fn typed(numbers: &Int64Array, to: &DataType) -> ArrayRef {
    let narrow = || numbers.unary::<_, arrow::datatypes::Int32Type>(|number| number as i32);
    match (to, to.primitive_width()) {
        (Dictionary(_, values), _) => cast(&typed(numbers, values), to).unwrap(),
        (FixedSizeBinary(_), _) => {
            let values = numbers.iter().map(|number| number.map(i64::to_le_bytes));
            Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(values, 8).unwrap())
        }
        (_, Some(8)) => retyped(numbers, to),
        (_, Some(4)) => retyped(&narrow(), to),
        (_, Some(2)) => retyped(&numbers.unary::<_, arrow::datatypes::Int16Type>(|number| number as i16), to),
        (_, Some(_)) => cast(numbers, to).unwrap(),
        _ => cast(&cast(numbers, &Utf8).unwrap(), to).unwrap(),
    }
}

#[test]
fn every_type_comes_back_from_numbers_and_from_runs() {
    let mut rng = Rng::with_seed(1);
    let zoned = Timestamp(TimeUnit::Nanosecond, Some("+01:00".into()));
    let numeric = [
        Int16,
        UInt32,
        Int64,
        UInt64,
        Float32,
        Float64,
        Date32,
        Duration(TimeUnit::Second),
        zoned,
        Decimal64(18, 2),
        Decimal128(38, 0),
        Decimal256(60, 0),
    ];
    let keyed = Dictionary(Box::new(Int32), Box::new(Utf8));
    for data_type in
        numeric.iter().chain(&[Utf8, LargeUtf8, Utf8View, Binary, BinaryView, FixedSizeBinary(8), keyed])
    {
        let rows = rng.usize(20_000..40_000);
        let nulls = *rng.choice(&[0, 9, 200]).unwrap();
        // These are NaNs with payloads and -0.0, as floats of both widths.
        let odd = [i64::MIN, i64::MAX, -1, 0x7ff8_0000_7fc0_0123, 1 << 31, 0];
        let mut level = 0;
        let mut next = |rng: &mut Rng| {
            level += rng.i64(0..3000);
            (rng.u8(..) >= nulls).then(|| if rng.u8(..) < 2 { rng.choice(odd).unwrap() } else { level })
        };
        let rising = Int64Array::from_iter((0..rows).map(|_| next(&mut rng)));
        let runs = std::iter::repeat_with(|| vec![next(&mut rng); rng.usize(1..12)]).flatten().take(rows);
        let table = batch([
            ("rising", typed(&rising, data_type)),
            ("runs", typed(&Int64Array::from_iter(runs), data_type)),
        ]);
        let file = round_trip(&table, &WriteOptions::new(), &mut rng);
        assert_eq!(storages(&file, 1), [Runs], "{data_type}");
        assert!(!numeric.contains(data_type) || nulls > 9 || storages(&file, 0) == [Numbers], "{data_type}");
    }
}

/// An entity, a counter that restarts with it, an attribute of it, a state, and the state's kind, which `is_odd` rows lack.
pub(crate) fn log(rng: &mut Rng, rows: usize, is_odd: impl Fn(usize) -> bool) -> RecordBatch {
    let entities = (0..)
        .flat_map(|entity| (0..1 + entity * entity % 10_007 % 13).map(move |position| (entity, position)));
    let entities: Vec<(i64, i64)> = entities.take(rows).collect();
    let states = walk(rng, 24, rows);
    let kind = |(row, state): (usize, &usize)| if is_odd(row) { rng.usize(..5) } else { state * state % 7 };
    let kinds = states.iter().enumerate().map(kind).map(|kind| (kind != 1).then(|| format!("k{kind}")));
    batch([
        ("kind", Arc::new(StringArray::from_iter(kinds))),
        (
            "amount",
            Arc::new(Float64Array::from_iter(
                entities.iter().map(|&(entity, _)| (entity % 9 > 0).then_some((entity * 7919 % 5003) as f64)),
            )),
        ),
        (
            "entity",
            Arc::new(StringArray::from_iter_values(
                entities.iter().map(|(entity, _)| format!("case {entity:06}")),
            )),
        ),
        (
            "position",
            Arc::new(Int64Array::from_iter_values(
                entities.iter().map(|&(entity, position)| entity % 5000 * 60 + position * 60),
            )),
        ),
        ("state", strings(&states)),
    ])
}

#[test]
fn columns_share_the_runs_of_the_entity_and_depend_on_states() {
    let mut rng = Rng::with_seed(2);
    let table = log(&mut rng, 300_000, |row| row % 1000 == 999);
    for options in [WriteOptions::new(), WriteOptions::new().with_entity("entity")] {
        let file = round_trip(&table, &options, &mut rng);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|column| storages(&file, column)),
            [[Dependent], [Runs], [Runs], [Runs], [Walk]]
        );
        let depends_on =
            Vec::from_iter(file.columns().into_iter().map(|column| column.depends_on.unwrap_or_default()));
        assert_eq!(depends_on, ["state", "", "amount", "amount", ""]);
        assert!(file.columns()[0].bytes < 1000);
        for name in ["kind", "entity"] {
            assert!(texts(&file.column(name).unwrap().decode(..).unwrap()) == texts(&table[name]));
        }
    }
    let forced =
        round_trip(&table.slice(0, 20_000), &WriteOptions::new().with_columns(["kind", "entity"]), &mut rng);
    assert_eq!([0, 2].map(|column| storages(&forced, column)), [[Walk], [Walk]]);
}

#[test]
fn rows_that_break_a_relation_go_on_in_another_storage() {
    let mut rng = Rng::with_seed(3);
    // This many columns get windows of 262,144 rows.
    let wide = |columns: Vec<(&str, ArrayRef)>| {
        let rows = columns[0].1.len();
        let others = (0..70)
            .map(|column| (format!("empty {column}"), new_null_array(&Boolean, rows).slice(0, rows), true));
        RecordBatch::try_from_iter_with_nullable(
            columns.into_iter().map(|(name, column)| (name.to_owned(), column, true)).chain(others),
        )
        .unwrap()
    };
    let check = |table: RecordBatch, expected: &[&[Storage]]| {
        let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
        for (column, expected) in expected.iter().enumerate() {
            let name = table.schema_ref().field(column).name();
            let scan =
                file.scan().with_columns([name]).unwrap().map(|batch| batch.unwrap().column(0).clone());
            let read = Vec::from_iter(scan);
            assert!(
                &concat(&Vec::from_iter(read.iter().map(AsRef::as_ref))).unwrap() == table.column(column),
                "{name}"
            );
            assert!(
                storages(&file, column).starts_with(&expected[..1])
                    && storages(&file, column).len() == expected.len(),
                "{:?}",
                file.columns()[column]
            );
        }
    };
    let late = log(&mut rng, 300_000, |row| row > 265_000);
    check(
        wide(vec![("kind", late["kind"].clone()), ("state", late["state"].clone())]),
        &[&[Dependent, Parquet], &[Walk]],
    );

    // The parent itself ends, as it gets too many states.
    let steady = log(&mut rng, 340_000, |_| false);
    let ids = StringArray::from_iter_values((0..70_000).map(|id| id.to_string()));
    let states = concat(&[&steady["state"].slice(0, 270_000), &ids]).unwrap();
    check(
        wide(vec![("kind", steady["kind"].clone()), ("state", states)]),
        &[&[Dependent, Parquet], &[Walk, Parquet]],
    );

    let huge = |row: i128| if row == 150_000 { i128::from(u64::MAX) << 9 } else { 0 };
    let decimals = |value: fn(i128) -> i128| {
        Arc::new(Decimal128Array::from_iter_values((0..160_000).map(|row| value(row) + huge(row))))
    };
    let long = |row: usize| if row == 150_000 { "x".repeat(2 << 20) } else { format!("{}", row / 2) };
    let table = batch([
        ("numbers", decimals(|row| row * row % 100_003 + 50_000 * row)),
        ("runs", decimals(|row| row / 50 * 7)),
        ("texts", Arc::new(StringArray::from_iter_values((0..160_000).map(long)))),
    ]);
    let file = round_trip(&table, &WriteOptions::new(), &mut rng);
    assert_eq!(
        [0, 1, 2].map(|column| storages(&file, column)),
        [[Numbers, Parquet], [Runs, Parquet], [Runs, Parquet]]
    );
}

#[test]
fn a_long_stretch_of_exceptions_comes_back() {
    let mut rng = Rng::with_seed(5);
    let states = Vec::from_iter((0..2_000_000).map(|_| rng.i16(0..64)));
    // They would take a few bytes, which a reader refuses.
    let kinds =
        (0..).zip(&states).map(|(row, state)| if (300_000..330_000).contains(&row) { -1 } else { state / 2 });
    let table = batch([
        ("kind", Arc::new(Int16Array::from_iter_values(kinds))),
        ("state", Arc::new(Int16Array::from(states))),
    ]);
    assert!(
        read_all(&Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap())
            == table
    );
}

#[test]
fn a_run_can_be_longer_than_a_chunk() {
    let rows = (1 << 22) + 20_000;
    let table = batch([
        ("entity", Arc::new(Date32Array::from_iter_values((0..rows).map(|row| i32::from(row > 9))))),
        ("second", Arc::new(TimestampSecondArray::from_iter_values((0..rows).map(i64::from)))),
    ]);
    let file = round_trip(&table, &WriteOptions::new().with_entity("entity"), &mut Rng::with_seed(4));
    assert!(file.bytes() < 1500, "{:?}", file.columns());
}
