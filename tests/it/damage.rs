//! A damaged file gives the right answer or an error, and `verify` always notices.

use std::sync::Arc;

use arrow::array::{Float64Array, NullArray, RecordBatch, TimestampSecondArray};
use fastrand::Rng;
use walkstore::{ErrorKind, Reader, Storage, WriteOptions};

use crate::support::{CODES, assert_mentions, batch, pack, strings, walk};

fn table() -> RecordBatch {
    let loads = Float64Array::from_iter_values((0..400).map(|row| f64::from(row / 100)));
    batch([("state", strings(&walk(&mut Rng::with_seed(1), 4, 400))), ("load", Arc::new(loads))])
}

fn assert_caught(bytes: Vec<u8>, table: &RecordBatch, damage: &str) {
    let Ok(file) = Reader::from_bytes(bytes) else { return };
    assert!(file.verify().is_err(), "verify missed {damage}");
    for (index, field) in table.schema().fields().iter().enumerate() {
        if let Ok(batches) = file.scan().with_columns([field.name()]).unwrap().collect::<Result<Vec<_>, _>>()
        {
            assert_eq!(batches, [table.project(&[index]).unwrap()], "{damage}");
        }
        if let Ok(value) = file.take(field.name(), &[399]) {
            assert_eq!(&value, &table.column(index).slice(399, 1), "{damage}");
        }
    }
}

fn assert_all_caught(table: &RecordBatch, options: &WriteOptions, storages: &[Storage]) {
    let whole = pack(std::slice::from_ref(table), options);
    let file = Reader::from_bytes(whole.clone()).unwrap();
    assert_eq!(Vec::from_iter(file.columns().iter().map(|column| column.storages[0].0)), storages);
    file.verify().unwrap();
    for bit in 0..8 * whole.len() {
        let mut bytes = whole.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert_caught(bytes, table, &format!("bit {bit} of {options:?}"));
    }
    (0..whole.len()).for_each(|len| assert_caught(whole[..len].to_vec(), table, &format!("{len} bytes")));
}

#[test]
fn every_flipped_bit_and_every_truncation_is_caught_in_each_code() {
    for code in CODES {
        let options = WriteOptions::new().with_columns(["state"]).with_code(code);
        assert_all_caught(&table(), &options, &[Storage::Walk, Storage::Runs]);
    }
}

#[test]
fn every_flipped_bit_and_every_truncation_is_caught_in_each_storage() {
    let times = |time: fn(i64) -> i64| {
        Arc::new(TimestampSecondArray::from_iter((0..400).map(|row| (row != 7).then(|| time(row)))))
    };
    let others = batch([
        ("steps", times(|row| row % 100)),
        ("numbers", times(|row| 3 * row + row * row % 3)),
        ("parquet", Arc::new(NullArray::new(400))),
    ]);
    assert_all_caught(&others, &WriteOptions::new(), &[Storage::Runs, Storage::Numbers, Storage::Parquet]);
    let related =
        crate::storages::log(&mut Rng::with_seed(1), 4000, |row| row % 500 == 0).project(&[0, 4]).unwrap();
    assert_all_caught(&related, &WriteOptions::new(), &[Storage::Dependent, Storage::Walk]);
}

#[test]
fn damage_is_named_and_spares_the_other_columns() {
    let table = table();
    let mut bytes = pack(std::slice::from_ref(&table), &WriteOptions::new());
    bytes[10] ^= 1;
    let file = Reader::from_bytes(bytes).unwrap();
    let error = file.verify().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert_mentions(error, &["column \"state\"", "chunk 0", "checksum"]);
    assert_eq!(&file.take("load", &[0]).unwrap(), &table.column(1).slice(0, 1));
}

#[test]
fn a_newer_format_is_named_as_such() {
    let mut bytes = pack(&[table()], &WriteOptions::new());
    let trailer = bytes.len() - 16;
    let footer = trailer - u32::from_le_bytes(*bytes[trailer..].first_chunk().unwrap()) as usize;
    bytes[trailer + 4] = 3;
    let checksum = crc32fast::hash(&bytes[footer..trailer + 8]);
    bytes[trailer + 8..trailer + 12].copy_from_slice(&checksum.to_le_bytes());
    let error = Reader::from_bytes(bytes).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NewerFormat);
    assert_mentions(error, &["format 3", "upgrade"]);
}
