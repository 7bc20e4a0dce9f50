//! `WalkArray` and its builder, against the arrays that they were made from.

use std::sync::Arc;

use arrow::array::*;
use arrow::compute::{cast, take};
use arrow::datatypes::DataType::{self, *};
use fastrand::Rng;
use walkstore::{ErrorKind, Label, WalkArray, WalkArrayBuilder};

use crate::support::{CHUNK_ROWS, CODES, assert_mentions, strings, texts, walk};

fn dictionary(key: DataType, values: DataType) -> DataType {
    Dictionary(Box::new(key), Box::new(values))
}

fn assert_matches(array: &WalkArray, expected: &ArrayRef, rng: &mut Rng) {
    let len = expected.len();
    let values = texts(expected);
    assert_eq!((array.len(), array.data_type()), (len, expected.data_type()));
    assert_eq!(&array.decode(..).unwrap(), expected);
    assert_eq!(array.iter().map(|label| label.to_string()).collect::<Vec<_>>(), values);
    assert_eq!(array.get(len), None);

    let rows: Vec<usize> = (0..len.min(rng.usize(..300))).map(|_| rng.usize(..len)).collect();
    let taken =
        take(expected, &UInt64Array::from_iter_values(rows.iter().map(|&row| row as u64)), None).unwrap();
    assert_eq!(&array.take(&rows).unwrap(), &taken);
    assert_eq!(texts(&array.take_dictionary(&rows).unwrap()), texts(&taken));
    assert!(rows.iter().all(|&row| array.get(row).unwrap().to_string() == values[row]));

    let keyed = array.decode_dictionary(len / 3..).unwrap();
    assert_eq!(texts(&keyed), values[len / 3..]);
    assert_eq!(keyed.null_count(), expected.slice(len / 3, len - len / 3).logical_null_count());
    assert_eq!(array.dictionaries(100).flat_map(|batch| texts(&batch.unwrap())).collect::<Vec<_>>(), values);
}

#[test]
fn every_state_type_reads_back_whole_and_sliced() {
    let mut rng = Rng::with_seed(1);
    let text_types = [Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView, dictionary(Int8, Utf8)];
    let number_types =
        [Int8, Int16, Int32, Int64, UInt8, UInt16, UInt32, UInt64, Boolean, dictionary(UInt32, Int16)];
    for (data_type, is_text) in
        text_types.map(|t| (t, true)).into_iter().chain(number_types.map(|t| (t, false)))
    {
        for rows in [0, 1, 2, rng.usize(3..3000)] {
            let states = rng.usize(1..100);
            let null = rng.usize(..4);
            let numbers: Int64Array = walk(&mut rng, states, rows + 3)
                .into_iter()
                .map(|s| (s != null).then_some(s as i64))
                .collect();
            let source = if is_text { cast(&numbers, &Utf8).unwrap() } else { Arc::new(numbers) };
            let expected = cast(&source, &data_type).unwrap().slice(3, rows);
            let array = WalkArray::from_array(&expected).unwrap();
            assert_matches(&array, &expected, &mut rng);
            let offset = rows / 4;
            let len = rows / 2;
            assert_matches(&array.slice(offset, len).unwrap(), &expected.slice(offset, len), &mut rng);
        }
    }
}

#[test]
fn rows_read_back_across_chunks_in_every_code() {
    let mut rng = Rng::with_seed(2);
    let expected = strings(&walk(&mut rng, 3, CHUNK_ROWS + 1000));
    for code in CODES {
        let mut builder = WalkArrayBuilder::new(&Utf8).unwrap().with_code(code);
        builder.append(&expected).unwrap();
        let array = builder.finish().unwrap();
        let start = CHUNK_ROWS - 700;
        assert_eq!(&array.decode(..).unwrap(), &expected);
        assert_matches(&array.slice(start, 1500).unwrap(), &expected.slice(start, 1500), &mut rng);
    }
}

#[test]
fn extreme_and_empty_values_stay_distinct() {
    let arrays: [ArrayRef; 5] = [
        Arc::new(Int64Array::from(vec![Some(i64::MIN), Some(i64::MAX), Some(0), None, Some(-1)])),
        Arc::new(UInt64Array::from(vec![Some(u64::MAX), Some(0), None])),
        Arc::new(Int8Array::from_iter((i8::MIN..=i8::MAX).map(Some).chain([None]))),
        Arc::new(StringArray::from(vec![Some(""), None, Some("é\n"), Some("")])),
        Arc::new(
            FixedSizeBinaryArray::try_from_sparse_iter_with_size(
                [Some([0, 0]), None, Some([1, 2])].into_iter(),
                2,
            )
            .unwrap(),
        ),
    ];
    for expected in arrays {
        assert_matches(&WalkArray::from_array(&expected).unwrap(), &expected, &mut Rng::with_seed(3));
    }
}

#[test]
fn the_limit_on_states_is_exact() {
    let most: UInt32Array = (0..65_535).map(Some).chain([None]).collect();
    assert_eq!(WalkArray::from_array(&most).unwrap().decode(..).unwrap().as_ref(), &most);
    let error = WalkArray::from_array(&UInt32Array::from_iter_values(0..65_537)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    assert_mentions(error, &["65536"]);
}

#[test]
fn bad_requests_are_errors() {
    let array = WalkArray::from_array(&Int32Array::from(vec![1, 2, 3])).unwrap();
    assert_mentions(array.take(&[0, 3]).unwrap_err(), &["row 3", "3 rows"]);
    assert!(array.decode(2..4).is_err() && array.slice(2, 2).is_err() && array.slice(usize::MAX, 2).is_err());
    assert_mentions(WalkArray::from_array(&Float64Array::from(vec![1.0])).unwrap_err(), &["Float64"]);
}

#[test]
fn a_builder_refuses_a_value_of_another_type_and_goes_on() {
    let mut builder = WalkArrayBuilder::new(&UInt8).unwrap();
    builder.push(255).unwrap();
    assert_mentions(builder.push(256).unwrap_err(), &["row 1", "256", "UInt8"]);
    assert!(
        builder.push(-1).is_err()
            && builder.push("1").is_err()
            && builder.append(&Int8Array::from(vec![1])).is_err()
    );
    builder.push(Label::Null).unwrap();
    assert_eq!(builder.finish().unwrap().iter().collect::<Vec<_>>(), [Label::Int(255), Label::Null]);
}
