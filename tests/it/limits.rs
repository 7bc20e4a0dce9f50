//! The limits in `docs/limits.md`: what is at one works, and what is past it is refused.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field, Schema};
use walkstore::{Error, ErrorKind, Reader, StreamWriter, WriteOptions};

use crate::support::{assert_mentions, batch, pack, read_all};

fn nested(depth: usize) -> ArrayRef {
    (0..depth).fold(Arc::new(Int32Array::from(vec![7])), |items, _| {
        let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        Arc::new(ListArray::new(item, OffsetBuffer::from_lengths([1]), items, None))
    })
}

#[track_caller]
fn assert_past_limit<T>(result: Result<T, Error>, parts: &[&str]) {
    let error = result.err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Limit, "{error}");
    assert_mentions(error, parts);
}

fn writer(types: impl IntoIterator<Item = DataType>) -> Result<StreamWriter<Vec<u8>>, Error> {
    let fields: Vec<_> = types.into_iter().map(|data_type| Field::new("c", data_type, true)).collect();
    StreamWriter::new(Vec::new(), Arc::new(Schema::new(fields)), &WriteOptions::new())
}

#[test]
fn a_schema_past_a_limit_is_refused_before_any_row() {
    assert_past_limit(writer(vec![DataType::Float32; 65_537]), &["65536 columns"]);
    let wide = DataType::Struct(vec![Field::new("f", DataType::Int8, true); 40_000].into());
    assert_past_limit(writer([wide.clone(), wide]), &["65536 columns"]);
    assert_past_limit(writer([nested(33).data_type().clone()]), &["\"c\"", "32 deep"]);
    let image = DataType::new_fixed_size_list(DataType::Float64, 1 << 24, true);
    assert_past_limit(writer([image]), &["\"c\"", "64 MiB"]);
}

#[test]
fn the_deepest_nesting_reads_back() {
    let table = batch([("c", nested(32))]);
    let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
    assert_eq!(read_all(&file), table);
}

#[test]
fn a_value_too_large_for_a_page_is_refused() {
    // Views let the row take a gigabyte without the test doing so.
    let text = StringViewArray::from(vec!["x".repeat(1 << 20)]);
    let items = arrow::compute::take(&text, &UInt8Array::from(vec![0; 1025]), None).unwrap();
    let item = Arc::new(Field::new_list_field(DataType::Utf8View, true));
    let table =
        batch([("c", Arc::new(ListArray::new(item, OffsetBuffer::from_lengths([1025]), items, None)))]);
    let mut writer = StreamWriter::new(Vec::new(), table.schema(), &WriteOptions::new()).unwrap();
    assert_past_limit(writer.write(&table).and_then(|()| writer.finish()), &["\"c\"", "1 GiB"]);
}

#[test]
fn a_million_keys_of_metadata_read_back() {
    let metadata = (0..1_000_001).map(|key| (key.to_string(), String::new())).collect();
    let table = RecordBatch::new_empty(Arc::new(Schema::new_with_metadata(
        arrow::datatypes::Fields::empty(),
        metadata,
    )));
    let file = Reader::from_bytes(pack(&[table], &WriteOptions::new())).unwrap();
    assert_eq!(file.schema().metadata().len(), 1_000_001);
}

#[test]
fn too_many_rows_are_refused_at_once() {
    let rows = RecordBatchOptions::new().with_row_count(Some(1 << 48));
    let table = RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &rows).unwrap();
    assert_past_limit(writer([]).unwrap().write(&table), &["281474976710655 rows"]);
}

#[test]
fn a_label_of_megabytes_reads_back() {
    let table = batch([("c", Arc::new(StringArray::from(vec!["x".repeat(3 << 20), "y".to_owned()])))]);
    let file =
        Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new().with_columns(["c"])));
    assert!(read_all(&file.unwrap()) == table);
}

#[test]
fn long_values_come_in_batches_that_their_offsets_can_hold() {
    let items = Arc::new(StringArray::from(vec!["x".repeat(1 << 20); 30]));
    let table = batch([("c", Arc::new(StructArray::from(batch([("text", items)]))))]);
    let file = Reader::from_bytes(pack(&vec![table; 10], &WriteOptions::new())).unwrap();
    assert_eq!(Vec::from_iter(file.scan().map(|batch| batch.unwrap().num_rows())), [270, 30]);
}

#[cfg(all(unix, feature = "cli"))]
#[test]
fn inputs_past_a_limit_are_refused_in_little_memory_and_time() {
    let shell = crate::cli::Shell::new();
    let refuses = |name: &str, contents: Vec<u8>, flags: &str, parts: &[&str]| {
        shell.write(name, contents);
        shell.fails_cheaply(&format!("pack {name} -o t.walk {flags}"), parts);
    };
    let numbers = |count: usize, item: fn(usize) -> String| (0..count).map(item).collect::<String>();
    let arrow = |column: ArrayRef| {
        let table = batch([("c", column)]);
        let mut writer = arrow::ipc::writer::StreamWriter::try_new(Vec::new(), &table.schema()).unwrap();
        writer.write(&table).and_then(|()| writer.into_inner()).unwrap()
    };
    let states = format!("c\n{}", numbers(65_537, |n| format!("s{n}\n")));
    refuses("states.csv", states.into(), "--columns c", &["\"c\"", "65536 distinct"]);
    shell.ok("pack states.csv -o parquet.walk");
    let label = arrow(Arc::new(StringArray::from(vec!["x".repeat((64 << 20) + 1)])));
    refuses("label.arrows", label, "--columns c", &["\"c\"", "64 MiB"]);

    refuses("wide.csv", numbers(200_000, |n| format!("c{n},")).into(), "", &["wide.csv", "65536 columns"]);
    let keyed = numbers(200_000, |n| format!("{{\"by_id\":{{\"{n}\":1}}}}\n"));
    refuses("wide.jsonl", keyed.into(), "", &["wide.jsonl", "line 65537", "65536 columns"]);
    for depth in [33, 100_000] {
        let line = format!("{{\"c\":{}1{}}}", "[".repeat(depth), "]".repeat(depth));
        refuses("deep.jsonl", line.into(), "", &["deep.jsonl", "line 1", "32 deep"]);
    }
    refuses("deep.arrows", arrow(nested(33)), "", &["deep.arrows", "32 deep"]);
    // The footer of a Parquet file whose schema is 100,000 groups, each within the one before.
    let footer =
        [&b"\x15\x02\x19\xfc\xa0\x8d\x06"[..], &b"\x35\x02\x18\x01g\x15\x02\0".repeat(100_000), b"\0"]
            .concat();
    let parquet = [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    refuses("deep.parquet", parquet, "", &["deep.parquet", "32 deep"]);
    for (name, start) in [("long.csv", "a,b\n1,2\n3,\""), ("long.jsonl", "{\"a\":1}\n\n{\"a\":\"")] {
        refuses(name, [start, &"x".repeat(65 << 20)].concat().into(), "", &[name, "line 3", "64 MiB"]);
    }
}
