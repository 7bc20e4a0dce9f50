//! Writing and reading `.walk` files.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, Field, Schema};
use fastrand::Rng;
use walkstore::{ErrorKind, FileWriter, Reader, StreamWriter, WriteOptions};

use crate::support::{CHUNK_ROWS, assert_mentions, batch, pack, read_all, strings, texts, walk};

fn log(rows: usize) -> RecordBatch {
    let mut rng = Rng::with_seed(rows as u64);
    batch([
        ("id", Arc::new(Int64Array::from_iter_values(0..rows as i64))),
        ("state", strings(&walk(&mut rng, 12, rows))),
        ("load", Arc::new(Float32Array::from_iter_values((0..rows).map(|_| rng.f32())))),
    ])
}

fn is_no_walk(file: &Reader) -> Vec<bool> {
    file.columns().iter().map(|column| column.parquet).collect()
}

#[test]
fn the_writer_finds_the_state_column() {
    let table = log(CHUNK_ROWS + 5);
    let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
    assert_eq!(is_no_walk(&file), [true, false, true]);
    assert_eq!(file.columns()[1].walk.as_ref().map(|walk| (walk.states, walk.chunks)), Some((12, 2)));
    assert_eq!(read_all(&file), table);
    assert_eq!(&file.column("state").unwrap().decode(..).unwrap(), table.column(1));
    file.verify().unwrap();

    let rows = [CHUNK_ROWS, 3, CHUNK_ROWS - 1, 3];
    for (field, column) in table.schema().fields().iter().zip(table.columns()) {
        assert_eq!(
            texts(&file.take(field.name(), &rows).unwrap()),
            rows.map(|row| texts(&column.slice(row, 1)).remove(0))
        );
    }
    let scan = file.scan().with_columns(["load", "state"]).unwrap().with_rows(CHUNK_ROWS - 2..usize::MAX);
    assert_eq!(
        scan.map(Result::unwrap).collect::<Vec<_>>(),
        [table.project(&[2, 1]).unwrap().slice(CHUNK_ROWS - 2, 7)]
    );
}

#[test]
fn tiny_tables_read_back() {
    let nulls = batch([
        ("a", new_null_array(&DataType::Utf8, 1000)),
        ("b", Arc::new(BooleanArray::from(vec![true; 1000]))),
    ]);
    let no_columns = RecordBatch::try_new_with_options(
        Arc::new(Schema::empty()),
        vec![],
        &RecordBatchOptions::new().with_row_count(Some(3)),
    );
    for table in [log(0), log(1), nulls, no_columns.unwrap()] {
        let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
        assert_eq!(read_all(&file), table);
        file.verify().unwrap();
    }
}

#[test]
fn a_column_leaves_walk_pages_where_another_storage_is_clearly_smaller_unless_it_is_forced() {
    let table =
        batch([("position", Arc::new(Int32Array::from_iter_values((0..60_000).map(|row| row % 20_000))))]);
    for forced in [vec![], vec!["position"]] {
        let file = Reader::from_bytes(pack(
            std::slice::from_ref(&table),
            &WriteOptions::new().with_columns(forced.clone()),
        ))
        .unwrap();
        assert_eq!((is_no_walk(&file), read_all(&file)), (vec![forced.is_empty()], table.clone()));
    }
}

#[test]
fn a_column_that_stops_being_a_state_column_late_moves_to_another_storage() {
    let window = 1 << 22;
    let runs = || (0..window).map(|row| row / 1000 * 7 % 5);
    let too_many_states = runs().chain(100..70_100);
    let smaller_as_runs = runs().chain((0..90_000).map(|row| 100 + row % 30_000));
    for values in [too_many_states.collect::<Vec<i32>>(), smaller_as_runs.collect()] {
        let table = batch([("c", Arc::new(Int32Array::from(values.clone())))]);
        let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
        let column = file.columns().remove(0);
        assert!(column.parquet);
        assert_eq!(column.walk.map(|walk| (walk.rows, walk.states)), Some((window as usize, 5)));
        assert!(read_all(&file) == table);
        let rows = [window as usize + 1, window as usize - 1];
        assert_eq!(texts(&file.take("c", &rows).unwrap()), rows.map(|row| values[row].to_string()));
        match file.column("c") {
            Ok(walk) => assert_eq!(walk.get(rows[0]), Some(values[rows[0]].into())),
            Err(error) => assert_mentions(error, &["\"c\"", "65536"]),
        }
    }
}

#[test]
fn a_forced_column_that_cannot_be_a_state_column_is_refused() {
    let table = log(70_000);
    let forcing = |name: &str| WriteOptions::new().with_columns([name]);
    let start = |name| StreamWriter::new(Vec::new(), table.schema(), &forcing(name));
    assert_mentions(start("load").unwrap_err(), &["\"load\"", "Float32"]);
    assert_mentions(start("nope").unwrap_err(), &["\"nope\"", "\"id\", \"state\", \"load\""]);
    let mut writer = start("id").unwrap();
    let error = (0..4).try_for_each(|_| writer.write(&table)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    assert_mentions(error, &["\"id\"", "65536"]);
    assert_mentions(writer.finish().unwrap_err(), &["cannot be completed"]);
}

#[test]
fn batches_must_match_the_schema_and_the_declared_order() {
    let table = log(10);
    let write = |schema, options: &WriteOptions, batches: &[RecordBatch]| {
        let mut writer = StreamWriter::new(Vec::new(), schema, options).unwrap();
        batches.iter().try_for_each(|batch| writer.write(batch)).and_then(|()| writer.finish()).unwrap_err()
    };
    let plain = WriteOptions::new();
    let by_id = WriteOptions::new().with_sorted_by(["id"]);
    assert_mentions(
        write(table.schema(), &plain, &[table.project(&[1, 0, 2]).unwrap()]),
        &["\"id\"", "\"state\""],
    );
    assert_mentions(write(table.schema(), &by_id, &[table.clone(), table.clone()]), &["row 10", "order"]);
    let required = Arc::new(Schema::new(vec![Field::new("a", DataType::Utf8, false)]));
    assert_mentions(
        write(required, &plain, &[batch([("a", new_null_array(&DataType::Utf8, 1))])]),
        &["\"a\"", "null"],
    );
    assert_eq!(Reader::from_bytes(pack(&[table], &by_id)).unwrap().sorted_by(), ["id"]);
}

#[test]
fn a_file_has_its_name_only_once_it_is_complete() {
    let folder = tempfile::tempdir().unwrap();
    let table = log(100);
    let path = folder.path().join("t.walk");
    let start = |overwrite| {
        let mut writer =
            FileWriter::create(&path, table.schema(), &WriteOptions::new().with_overwrite(overwrite))?;
        writer.write(&table).map(|()| writer)
    };
    drop(start(false).unwrap());
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);

    let first = start(false).unwrap();
    let second = start(false).unwrap();
    assert!(!path.exists());
    first.finish().unwrap();
    assert!(second.finish().is_err());
    assert_mentions(start(false).unwrap_err(), &["t.walk", "exists"]);
    drop(start(true).unwrap());
    assert_eq!(read_all(&Reader::open(&path).unwrap()), table);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_write_error_at_any_point_is_reported() {
    let table = log(1000);
    let len = pack(std::slice::from_ref(&table), &WriteOptions::new()).len();
    for room in [0, 3, 100, len / 2, len - 1] {
        let mut disk = vec![0; room];
        let written = StreamWriter::new(&mut disk[..], table.schema(), &WriteOptions::new())
            .and_then(|mut writer| writer.write(&table).and_then(|()| writer.finish()));
        assert_eq!(written.unwrap_err().kind(), ErrorKind::Io);
    }
}

#[test]
fn bad_requests_name_their_file_and_cause() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("t.walk");
    assert_mentions(Reader::open(&path).unwrap_err(), &["t.walk"]);
    for foreign in [&b""[..], b"state\nidle\n", b"PAR1 and so on, up to PAR1"] {
        std::fs::write(&path, foreign).unwrap();
        assert_mentions(Reader::open(&path).unwrap_err(), &["t.walk", "not a .walk file"]);
    }
    std::fs::write(&path, pack(&[log(5)], &WriteOptions::new())).unwrap();
    let file = Reader::open(&path).unwrap();
    assert_mentions(file.take("state", &[5]).unwrap_err(), &["t.walk", "row 5", "5 rows"]);
    assert_mentions(file.column("status").unwrap_err(), &["t.walk", "\"status\"", "\"state\""]);
}
