//! The `walkstore.walk` extension type, against the arrays that its walks were made from.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{concat, filter, take};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::ipc::reader::StreamReader;
use arrow::ipc::writer::StreamWriter;
use bytes::Bytes;
use fastrand::Rng;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use walkstore::{ErrorKind, Reader, WalkArray, WalkArrayBuilder, WalkColumn, WalkType, WriteOptions};

use crate::support::{CHUNK_ROWS, CODES, assert_mentions, batch, pack, read_all, strings, texts, walk};

type Rows = Vec<Option<Vec<String>>>;

fn rows_of(field: &Field, array: &dyn Array) -> walkstore::Result<Rows> {
    let column = WalkColumn::try_new(field, array)?;
    let rows = |element| column.get(element)?.map(|walk| Ok(texts(&walk.decode(..)?))).transpose();
    (0..column.len()).map(rows).collect()
}

/// Walks of every code, with a NULL, an empty walk and a slice among them.
fn sample(rows: usize) -> (WalkColumn, Rows) {
    let mut rng = Rng::with_seed(1);
    let mut walks = vec![None];
    let mut expected = vec![None];
    for code in CODES {
        let values = strings(&walk(&mut rng, 4, rows));
        let mut builder = WalkArrayBuilder::new(&DataType::Utf8).unwrap().with_code(code);
        builder.append(&values).unwrap();
        let whole = builder.finish().unwrap();
        for (offset, len) in [(0, rows), (rows / 3, rows / 2), (1, 0)] {
            walks.push(Some(whole.slice(offset, len).unwrap()));
            expected.push(Some(texts(&values.slice(offset, len))));
        }
    }
    (WalkColumn::from_walks(&DataType::Utf8, walks.iter().map(Option::as_ref)).unwrap(), expected)
}

#[test]
fn walks_survive_ipc_parquet_and_walk_files() {
    let (column, expected) = sample(1500);
    let schema = Arc::new(Schema::new(vec![column.field("w")]));
    let sent = RecordBatch::try_new(schema.clone(), vec![column.to_array()]).unwrap();

    let mut ipc = StreamWriter::try_new(Vec::new(), &schema).unwrap();
    ipc.write(&sent).unwrap();
    let ipc = ipc.into_inner().unwrap();
    let mut parquet = ArrowWriter::try_new(Vec::new(), schema, None).unwrap();
    parquet.write(&sent).unwrap();
    let parquet = Bytes::from(parquet.into_inner().unwrap());
    for received in [
        StreamReader::try_new(&ipc[..], None).unwrap().next().unwrap().unwrap(),
        ParquetRecordBatchReader::try_new(parquet, 100).unwrap().next().unwrap().unwrap(),
        read_all(&Reader::from_bytes(pack(&[sent], &WriteOptions::new())).unwrap()),
    ] {
        let field = received.schema_ref().field(0);
        assert_eq!(field.try_extension_type::<WalkType>().unwrap().value_type(), &DataType::Utf8);
        assert_eq!(rows_of(field, received.column(0)).unwrap(), expected);
    }
}

#[test]
fn walks_survive_arrows_kernels() {
    let (column, expected) = sample(900);
    let (other, other_expected) = sample(40);
    let field = column.field("w");
    let array = column.to_array();
    let read = |array: ArrayRef| rows_of(&field, &array).unwrap();

    assert_eq!(read(array.slice(4, 5)), expected[4..9]);
    let picks = UInt32Array::from(vec![Some(7), None, Some(0), Some(7), Some(2)]);
    assert_eq!(read(take(&array, &picks, None).unwrap()), [7, 0, 0, 7, 2].map(|row| expected[row].clone()));
    let even: BooleanArray = (0..array.len()).map(|row| Some(row % 2 == 0)).collect();
    assert_eq!(read(filter(&array, &even).unwrap()), Vec::from_iter(expected.iter().step_by(2).cloned()));
    let joined = concat(&[&array.slice(2, 3), &other.to_array()]).unwrap();
    assert_eq!(read(joined), [&expected[2..5], &other_expected].concat());
}

#[test]
fn a_files_column_is_exported_without_copying_and_a_slice_leaves_the_rest_behind() {
    let values = strings(&walk(&mut Rng::with_seed(2), 6, 2 * CHUNK_ROWS + 50));
    let file = Bytes::from(pack(&[batch([("state", values.clone())])], &WriteOptions::new()));
    let whole = Reader::from_bytes(file.clone()).unwrap().column("state").unwrap();
    let export = |walk: &WalkArray| WalkColumn::from_walks(&DataType::Utf8, [Some(walk)]).unwrap();
    let is_in_file = |column: &WalkColumn| {
        let array = column.to_array();
        let pages = array.as_struct()["pages"].as_list::<i32>().values().as_binary_view().iter().flatten();
        pages.map(|page| file.as_ptr_range().contains(&page.as_ptr())).collect::<Vec<_>>()
    };
    assert_eq!(is_in_file(&export(&export(&whole).get(0).unwrap().unwrap())), [true; 4]);

    let middle = export(&whole.slice(CHUNK_ROWS - 9, CHUNK_ROWS + 20).unwrap());
    assert_eq!(is_in_file(&middle), [true; 2]);
    let middle = middle.get(0).unwrap().unwrap();
    assert_eq!(&middle.decode(..).unwrap(), &values.slice(CHUNK_ROWS - 9, CHUNK_ROWS + 20));
    assert!(export(&whole.slice(5, 100).unwrap()).get(0).unwrap().unwrap().encoded_bytes() < 300);
}

#[test]
fn elements_share_one_model() {
    let whole = WalkArray::from_array(&strings(&walk(&mut Rng::with_seed(3), 20, 10_000))).unwrap();
    let slices: Vec<_> = (0..500).map(|part| whole.slice(20 * part, 20).unwrap()).collect();
    let array = WalkColumn::from_walks(&DataType::Utf8, slices.iter().map(Some)).unwrap().to_array();
    assert_eq!(array.as_struct()["model"].as_any_dictionary().values().len(), 1);
    assert!(array.to_data().get_slice_memory_size().unwrap() < 500 * 60);
}

#[test]
fn wrong_storage_is_an_error() {
    let (column, _) = sample(700);
    let field = column.field("w");
    let array = column.to_array();
    let whole = array.as_struct().slice(1, 1);
    let with = |part: usize, replacement: ArrayRef| {
        let mut parts = whole.columns().to_vec();
        parts[part] = replacement;
        rows_of(&field, &StructArray::new(whole.fields().clone(), parts, None)).unwrap_err()
    };
    for length in [0, 699, 701, u64::MAX] {
        assert_eq!(with(0, Arc::new(UInt64Array::from(vec![length]))).kind(), ErrorKind::Corrupt);
    }
    for part in 0..4 {
        assert_mentions(with(part, new_null_array(whole.column(part).data_type(), 1)), &["walk 0", "NULL"]);
        // Element 4 is as long, but has another model and other pages.
        if part > 0 {
            assert_eq!(with(part, array.as_struct().column(part).slice(4, 1)).kind(), ErrorKind::Corrupt);
        }
    }
    let models = whole.column(1).as_any_dictionary();
    let [index, model] = [whole.column(2), models.values()].map(|part| part.as_binary::<i32>().value(0));
    for (bytes, part) in [(index, 2), (model, 1)] {
        let flips = (0..8 * bytes.len()).map(|bit| {
            let mut flipped = bytes.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            flipped
        });
        for wrong in flips.chain((0..bytes.len()).map(|len| bytes[..len].to_vec())) {
            let wrong: ArrayRef = Arc::new(BinaryArray::from_iter_values([wrong]));
            let keyed = Arc::new(DictionaryArray::new(Int32Array::from(vec![0]), wrong.clone()));
            assert_eq!(with(part, if part == 1 { keyed } else { wrong }).kind(), ErrorKind::Corrupt);
        }
    }
}

#[test]
fn wrong_types_and_newer_versions_are_errors() {
    let (column, _) = sample(10);
    let field = column.field("w");
    let array = column.to_array();
    let with = |metadata: &str| {
        let mut field = field.clone();
        field.metadata_mut().insert("ARROW:extension:metadata".into(), metadata.into());
        rows_of(&field, &array).unwrap_err()
    };
    assert_eq!(with(r#"{"version":2}"#).kind(), ErrorKind::NewerFormat);
    assert_mentions(with("{"), &["\"w\"", "metadata"]);
    assert_mentions(with(r#"{"version":1,"value_type":"Int8"}"#), &["Utf8", "Int8"]);
    assert_mentions(rows_of(&field, &Int8Array::from(vec![1])).unwrap_err(), &["Int8 is not the storage"]);
    assert_mentions(
        WalkType::of(&Field::new("n", DataType::Int8, true)).unwrap_err(),
        &["expected walkstore.walk"],
    );
    assert_mentions(column.get(99).unwrap_err(), &["past the end"]);
    let numbers = WalkArray::from_array(&Int8Array::from(vec![1])).unwrap();
    assert_mentions(WalkColumn::from_walks(&DataType::Utf8, [Some(&numbers)]).unwrap_err(), &["Int8"]);
}
