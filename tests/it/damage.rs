//! A damaged file gives the right answer or an error, and `verify` always notices.

use std::sync::Arc;

use arrow::array::{Float64Array, RecordBatch};
use fastrand::Rng;
use walkstore::{ErrorKind, Reader, WriteOptions};

use crate::support::{CODES, assert_mentions, batch, pack, strings, walk};

fn table() -> RecordBatch {
    let loads = Float64Array::from_iter_values((0..400).map(|row| f64::from(row / 100)));
    batch([("state", strings(&walk(&mut Rng::with_seed(1), 4, 400))), ("load", Arc::new(loads))])
}

fn assert_caught(bytes: Vec<u8>, table: &RecordBatch, damage: &str) {
    let Ok(file) = Reader::from_bytes(bytes) else { return };
    assert!(file.verify().is_err(), "verify missed {damage}");
    for (index, name) in ["state", "load"].into_iter().enumerate() {
        if let Ok(batches) = file.scan().with_columns([name]).unwrap().collect::<Result<Vec<_>, _>>() {
            assert_eq!(batches, [table.project(&[index]).unwrap()], "{damage}");
        }
        if let Ok(value) = file.take(name, &[399]) {
            assert_eq!(&value, &table.column(index).slice(399, 1), "{damage}");
        }
    }
}

#[test]
fn every_flipped_bit_and_every_truncation_is_caught() {
    let table = table();
    for code in CODES {
        let whole =
            pack(std::slice::from_ref(&table), &WriteOptions::new().with_columns(["state"]).with_code(code));
        Reader::from_bytes(whole.clone()).unwrap().verify().unwrap();
        for bit in 0..8 * whole.len() {
            let mut bytes = whole.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            assert_caught(bytes, &table, &format!("bit {bit} of {code}"));
        }
        (0..whole.len())
            .for_each(|len| assert_caught(whole[..len].to_vec(), &table, &format!("{len} bytes of {code}")));
    }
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
