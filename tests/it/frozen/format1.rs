//! The files of format 1 in `tests/format1`, against the tables that they were written from.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::*;
use arrow::compute::cast;
use arrow::datatypes::DataType::*;
use arrow::datatypes::{DataType, Field, Schema};
use walkstore::{Code, Profile, Reader, WalkArrayBuilder, WriteOptions};

use super::{assert_holds, assert_walks, frozen, path, received, stream_of, table_of};
use crate::support::{CHUNK_ROWS, batch, pack, read_all, texts};
use crate::types::{awkward_values, flat_columns, nested_columns};

/// A walk from state 0. Each step gives `next` the state and a number below 2^15, from a generator that is spelled
/// out here so that no crate can change it.
fn steps(rows: usize, mut next: impl FnMut(u32, u32) -> u32) -> Vec<u32> {
    let mut state = 0;
    let mut seed = 1u32;
    let step = |_| {
        seed = seed.wrapping_mul(1_103_515_245).wrapping_add(12_345);
        let following = next(state, seed >> 16 & 0x7fff);
        std::mem::replace(&mut state, following)
    };
    (0..rows).map(step).collect()
}

/// State 4 is NULL, and the others are `s0`, `s1` and so on.
fn named(states: Vec<u32>) -> ArrayRef {
    Arc::new(
        states.into_iter().map(|state| (state != 4).then(|| format!("s{state}"))).collect::<StringArray>(),
    )
}

/// Runs, a favourite successor, and rare jumps.
fn log(rows: usize, states: u32) -> ArrayRef {
    named(steps(rows, |state, random| match random % 64 {
        0..24 => state,
        24..63 => (state + 1) % states,
        _ => random / 64 % states,
    }))
}

/// Walks on graphs for which the counted code has different designs.
fn graphs(rows: usize) -> RecordBatch {
    let walk = |next: fn(u32, u32) -> u32| named(steps(rows, next));
    batch([
        ("complete", walk(|_, random| random % 5)),
        ("regular", walk(|state, random| (state + 1 + random % 3) % 4)),
        ("large_regular", walk(|state, random| (3 * state + random % 3) % 31)),
        ("golden_mean", walk(|state, random| (1 - state) * (random % 2))),
        ("period_two", walk(|state, random| if state < 2 { 2 + random % (2 + state) } else { random % 2 })),
        ("cycle", walk(|state, _| (state + 1) % 3)),
        (
            "components",
            walk(|state, random| {
                if state == 2 || (state < 2 && random < 40) {
                    state.max(2) + state / 2
                } else {
                    state / 3 * 3 + random % 2
                }
            }),
        ),
    ])
}

/// Walks that get the designs that [`graphs`] lacks: steered ones, and others at other arities and periods.
fn more_graphs() -> RecordBatch {
    let walk = |next: fn(u32, u32) -> u32| named(steps(1500, next));
    batch([
        ("triangle", walk(|state, random| (state + 1 + random % 2) % 3)),
        ("two_ways", walk(|state, random| (2 * state + random % 2) % 11)),
        ("four_ways", walk(|state, random| (4 * state + random % 4) % 11)),
        ("ring", walk(|state, random| (state + 1 + random % 2 * 13) % 15)),
        ("period_two", walk(|state, random| (state + 1 + random % 2 * 2) % 6)),
    ])
}

/// Each state follows from the two before it, which gives a phrase model more vertices than states.
fn second_order() -> RecordBatch {
    let pairs = steps(10_000, |pair, random| pair % 9 * 9 + (pair / 9 + pair + random % 2) % 9);
    batch([("state", named(pairs.into_iter().map(|pair| pair % 9).collect()))])
}

/// Every type of label, and dictionaries under every width of key.
fn labels() -> RecordBatch {
    let mut columns = awkward_values();
    let text = columns[0].clone();
    let numbers = columns[8].clone();
    let keyed = |key: DataType, values: &ArrayRef| {
        cast(values, &Dictionary(key.into(), values.data_type().clone().into())).unwrap()
    };
    let dates = DictionaryArray::new(
        Int8Array::from(vec![1, 0, 1, 1, 0, 0]),
        Arc::new(Date32Array::from(vec![-1, 19_753])),
    );
    let pairs = [Some(b"ab"), None, Some(b"\0\0"), Some(b"ab"), None, Some(b"\xff\xfe")];
    columns.extend([keyed(Int8, &text), keyed(UInt16, &numbers), keyed(Int32, &text), keyed(UInt64, &text)]);
    columns.push(Arc::new(dates));
    columns
        .push(Arc::new(FixedSizeBinaryArray::try_from_sparse_iter_with_size(pairs.into_iter(), 2).unwrap()));
    table_of(columns)
}

/// Metadata, an ordered dictionary with an unused value, and a column that cannot be NULL.
fn described() -> RecordBatch {
    let sizes =
        DictionaryArray::new(UInt8Array::from(vec![2, 0]), Arc::new(StringArray::from(vec!["S", "M", "L"])));
    let note = |text: &str| HashMap::from([("note".to_owned(), text.to_owned())]);
    let fields = vec![
        Field::new("id", Int32, false).with_metadata(note("of the field")),
        Field::new("size", sizes.data_type().clone(), true).with_dict_is_ordered(true),
    ];
    let schema = Arc::new(Schema::new_with_metadata(fields, note("of the table")));
    RecordBatch::try_new(schema, vec![Arc::new(Int32Array::from(vec![1, 2])), Arc::new(sizes)]).unwrap()
}

/// Columns for which Parquet uses each of its encodings, and a nested one.
fn parquet_sample() -> RecordBatch {
    let rows = || 0..300i32;
    let lists = rows().map(|row| (row % 5 > 0).then(|| (0..row % 3).map(Some)));
    batch([
        ("time", Arc::new(TimestampSecondArray::from_iter_values(rows().map(|row| (row * row).into())))),
        ("load", Arc::new(Float64Array::from_iter_values(rows().map(|row| f64::from(row % 3))))),
        ("level", Arc::new(Float32Array::from_iter_values(rows().map(|row| 1.0 + row as f32 / 64.0)))),
        (
            "key",
            Arc::new(rows().map(|row| (row != 7).then(|| format!("key-{row:05}"))).collect::<StringArray>()),
        ),
        ("list", Arc::new(ListArray::from_iter_primitive::<arrow::datatypes::Int32Type, _, _>(lists))),
    ])
}

/// Two windows, so that `changes` has two models and `grows` ends in Parquet, with too many states.
fn long() -> RecordBatch {
    let window = 16 * CHUNK_ROWS as i32;
    let rows = || 0..16 * CHUNK_ROWS as i32 + 70_000;
    let column =
        |value: &dyn Fn(i32) -> i32| Arc::new(Int32Array::from_iter_values(rows().map(value))) as ArrayRef;
    batch([
        ("changes", column(&|row| if row < window { row / 500_000 } else { 9 + row % 7 })),
        ("grows", column(&|row| if row < window { row % 3 } else { row })),
    ])
}

/// Each file's name, table and options.
fn files() -> Vec<(String, RecordBatch, WriteOptions)> {
    let as_walks = |name: &str, table: RecordBatch, options: WriteOptions| {
        let options = options.with_columns(table.schema().fields().iter().map(|field| field.name()));
        (name.to_owned(), table, options)
    };
    let code = |code| WriteOptions::new().with_code(code);
    let mut files = vec![
        as_walks("counted-designs", graphs(1500), code(Code::Counted)),
        as_walks("pointwise-graphs", graphs(1500).project(&[1, 3, 4, 5, 6]).unwrap(), code(Code::Pointwise)),
        as_walks("counted-steered", more_graphs(), code(Code::Counted)),
        as_walks("phrase-pairs", second_order(), code(Code::Phrase)),
        as_walks("phrase-cycles", graphs(1500).project(&[5, 6]).unwrap(), code(Code::Phrase)),
        as_walks(
            "long-label",
            table_of(vec![Arc::new(StringArray::from(vec!["x".repeat(1_100_000)]))]),
            code(Code::Auto),
        ),
        (
            "row-groups".to_owned(),
            table_of(vec![Arc::new(Float32Array::from(vec![0.5; 1_100_000]))]),
            code(Code::Auto),
        ),
        as_walks("many-states", batch([("state", log(6000, 300))]), code(Code::Phrase)),
        as_walks("labels", labels(), code(Code::Auto)),
        ("parquet-types".to_owned(), table_of([flat_columns(), nested_columns()].concat()), code(Code::Auto)),
        ("parquet-sample".to_owned(), parquet_sample(), code(Code::Auto)),
        ("described".to_owned(), described(), code(Code::Auto).with_sorted_by(["id"])),
        ("empty".to_owned(), parquet_sample().slice(0, 0), code(Code::Auto)),
        ("long".to_owned(), long(), code(Code::Auto)),
    ];
    for each in [Code::Phrase, Code::Counted, Code::Pointwise] {
        for profile in [Profile::Fast, Profile::Balanced, Profile::Small] {
            let table = batch([("state", log(3000, 9))]);
            files.push(as_walks(&format!("{each}-{profile}"), table, code(each).with_profile(profile)));
        }
    }
    files
}

#[test]
fn files_of_format_1_hold_what_they_were_written_from() {
    for (name, table, options) in files() {
        assert_holds(&format!("format1/{name}.walk"), &table, &options);
    }
}

#[test]
fn files_of_format_1_keep_their_descriptions() {
    let open = |name| Reader::open(path("format1").join(name)).unwrap();
    let described = open("described.walk");
    assert_eq!(
        (described.sorted_by(), described.schema().field(1).dict_is_ordered()),
        (vec!["id"], Some(true))
    );
    assert_eq!(texts(described.column("size").unwrap().labels()), ["S", "M", "L"]);
    let grows = &open("long.walk").columns()[1];
    assert_eq!((grows.walk.as_ref().unwrap().rows, grows.parquet), (16 * CHUNK_ROWS, true));
}

#[test]
fn walks_of_version_1_hold_what_they_were_written_from() {
    let values = log(3000, 9);
    let write = || {
        let walks = [Code::Phrase, Code::Counted, Code::Pointwise].map(|code| {
            let mut builder = WalkArrayBuilder::new(&Utf8).unwrap().with_code(code);
            builder.append(&values).and_then(|()| builder.finish()).unwrap()
        });
        let slices = [walks[0].slice(5, 20).unwrap(), walks[0].slice(0, 0).unwrap()];
        stream_of(walks.iter().chain(&slices).map(Some).chain([None]))
    };
    let sent = received(&frozen("format1/walks.arrows", write));
    let stored = frozen("format1/walks.walk", || pack(std::slice::from_ref(&sent), &WriteOptions::new()));
    let expected =
        [0..3000, 0..3000, 0..3000, 5..25, 0..0].map(|rows| Some(values.slice(rows.start, rows.len())));
    for table in [read_all(&Reader::from_bytes(stored).unwrap()), sent] {
        assert_walks(&table, &[&expected[..], &[None]].concat());
    }
}
