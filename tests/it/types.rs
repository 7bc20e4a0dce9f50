//! Every kind of Arrow column comes back from a file as it went in.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType::*;
use arrow::datatypes::*;
use walkstore::{Reader, WriteOptions};

use crate::support::{batch, lines, pack, texts};

const ROWS: usize = 6;

fn numbers() -> ArrayRef {
    Arc::new(Int64Array::from(vec![Some(1), None, Some(3), Some(3), Some(0), Some(86)]))
}

fn list_of(items: ArrayRef) -> ArrayRef {
    let nulls = NullBuffer::from(vec![true, false, true, true, true, true]);
    let item = Field::new("element", items.data_type().clone(), true)
        .with_metadata([("k".into(), "v".into())].into());
    Arc::new(ListArray::new(
        Arc::new(item),
        OffsetBuffer::from_lengths([2, 0, 0, 1, 3, 0]),
        items,
        Some(nulls),
    ))
}

fn struct_of(child: ArrayRef) -> ArrayRef {
    let fields = vec![Field::new("child", child.data_type().clone(), true), Field::new("n", Int64, true)];
    Arc::new(StructArray::new(fields.into(), vec![child, numbers()], None))
}

/// A frozen file holds these and [`nested_columns`], so new ones need a list of their own.
pub(crate) fn flat_columns() -> Vec<ArrayRef> {
    use TimeUnit::*;
    let casts = [
        Boolean,
        Int8,
        UInt64,
        Float16,
        Float32,
        Float64,
        Utf8,
        LargeUtf8,
        Utf8View,
        Date64,
        Time64(Nanosecond),
        Duration(Second),
        Timestamp(Second, None),
        Timestamp(Nanosecond, Some("+01:00".into())),
        Decimal32(5, 2),
        Decimal64(12, 0),
        Decimal128(20, 3),
        Decimal256(50, 10),
        Decimal128(10, -1),
    ];
    let mut columns: Vec<ArrayRef> =
        casts.iter().map(|data_type| cast(&numbers(), data_type).unwrap()).collect();
    let small = cast(&numbers(), &Int32).unwrap();
    let text = cast(&numbers(), &Utf8).unwrap();
    columns.extend(
        [Date32, Time32(Second), Interval(IntervalUnit::YearMonth)].map(|to| cast(&small, &to).unwrap()),
    );
    columns.extend([Binary, LargeBinary, BinaryView].map(|to| cast(&text, &to).unwrap()));
    let keys = Int8Array::from(vec![Some(2), None, Some(0), Some(2), Some(4), Some(5)]);
    for values in [
        text.clone(),
        cast(&numbers(), &Float64).unwrap(),
        cast(&small, &Date32).unwrap(),
        list_of(numbers()),
    ] {
        columns.push(Arc::new(DictionaryArray::new(keys.clone(), values)));
    }
    let months =
        (0..ROWS as i32).map(|n| (n != 1).then(|| IntervalMonthDayNano::new(n, -n, i64::MAX - i64::from(n))));
    columns.extend([
        Arc::new(NullArray::new(ROWS)) as ArrayRef,
        Arc::new(Float64Array::from(vec![f64::NAN, -0.0, 0.0, f64::INFINITY, f64::MIN_POSITIVE, 1.5])),
        Arc::new(months.collect::<IntervalMonthDayNanoArray>()),
        Arc::new(IntervalDayTimeArray::from_iter_values(
            (0..ROWS as i32).map(|n| IntervalDayTime::new(n, -n)),
        )),
        Arc::new(RunArray::try_new(&Int16Array::from(vec![2, 3, 6]), &text.slice(0, 3)).unwrap()),
        Arc::new(StructArray::new_empty_fields(ROWS, numbers().nulls().cloned())),
    ]);
    columns
}

pub(crate) fn nested_columns() -> Vec<ArrayRef> {
    let list = list_of(numbers());
    let text = cast(&numbers(), &Utf8).unwrap();
    let List(item) = list.data_type().clone() else { unreachable!() };
    let mut columns: Vec<ArrayRef> =
        [LargeList(item.clone()), ListView(item.clone())].map(|to| cast(&list, &to).unwrap()).into();
    let pairs = arrow::compute::concat(&[&numbers(), &numbers()]).unwrap();
    columns.push(Arc::new(FixedSizeListArray::new(item, 2, pairs, numbers().nulls().cloned())));
    columns.push(Arc::new(
        MapArray::new_from_strings(
            ["a", "b", "c", "d", "e", "f"].into_iter(),
            &numbers(),
            &[0, 2, 2, 3, 3, 5, 6],
        )
        .unwrap(),
    ));
    let variants =
        UnionFields::try_new([3, 7], [Field::new("n", Int64, true), Field::new("s", Utf8, true)]).unwrap();
    for offsets in [None, Some(vec![0, 0, 2, 3, 2, 5].into())] {
        let union = UnionArray::try_new(
            variants.clone(),
            vec![3, 7, 7, 7, 3, 3].into(),
            offsets,
            vec![numbers(), text.clone()],
        );
        columns.push(Arc::new(union.unwrap()));
    }
    columns
}

#[test]
fn columns_of_every_type_read_back_alone_and_nested() {
    for column in flat_columns().into_iter().chain(nested_columns()) {
        for column in [column.clone(), list_of(column.clone()), struct_of(column)] {
            let table = batch([("c", column.clone())]);
            let batches = [table.slice(0, 2), table.slice(2, 0), table.slice(2, 4)];
            let file = Reader::from_bytes(pack(&batches, &WriteOptions::new())).unwrap();
            let read: Vec<_> = file
                .scan()
                .with_batch_rows(4)
                .collect::<Result<_, _>>()
                .unwrap_or_else(|e| panic!("{}: {e}", column.data_type()));
            assert!(read.iter().all(|batch| batch.schema() == table.schema()), "{}", column.data_type());
            assert_eq!(lines(&read), texts(&column), "{}", column.data_type());
            let expected = [5, 0, 5, 1].map(|row| texts(&column)[row].clone());
            assert_eq!(texts(&file.take("c", &[5, 0, 5, 1]).unwrap()), expected, "{}", column.data_type());
        }
    }
}

#[test]
fn names_order_nullability_and_metadata_read_back() {
    let metadata = |value: &str| HashMap::from([("note".to_owned(), value.to_owned())]);
    let fields = vec![
        Field::new("", Int64, true).with_metadata(metadata("a")),
        Field::new("a.b \"c\"", Float64, false).with_metadata(metadata("b")),
        Field::new("", Utf8, false),
    ];
    let schema = Arc::new(Schema::new_with_metadata(fields, metadata("table")));
    let columns = vec![
        numbers(),
        Arc::new(Float64Array::from(vec![0.5; ROWS])),
        Arc::new(StringArray::from(vec!["x"; ROWS])),
    ];
    let table = RecordBatch::try_new(schema, columns).unwrap();
    let file = Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new())).unwrap();
    assert_eq!(file.scan().map(Result::unwrap).collect::<Vec<_>>(), [table]);
}

/// Columns that are awkward for a dictionary, each as its batches.
pub(crate) fn awkward_dictionaries() -> Vec<Vec<ArrayRef>> {
    let of = |keys: Vec<Option<i8>>, values: Vec<Option<String>>| -> ArrayRef {
        Arc::new(DictionaryArray::new(Int8Array::from(keys), Arc::new(StringArray::from(values))))
    };
    let labels = |range: std::ops::Range<i32>| range.map(|n| Some(format!("v{n}"))).collect::<Vec<_>>();
    let every_key = || (0..=127).map(Some).chain([None]).collect::<Vec<_>>();
    let (x, y) = (Some("x".to_owned()), Some("y".to_owned()));
    vec![
        vec![of(vec![Some(0), Some(1), Some(0)], vec![x.clone(), None])],
        vec![of(vec![Some(0), Some(2), None], vec![x.clone(), y.clone(), x.clone()])],
        vec![of(vec![None, None], vec![])],
        vec![of(vec![Some(0), Some(1)], vec![x.clone(), y.clone()]), of(vec![Some(0), Some(0)], vec![y, x])],
        vec![
            of(
                vec![Some(0), None, Some(1), Some(2)],
                vec![Some(String::new()), None, Some("NULL".to_owned())],
            )
            .slice(1, 3),
        ],
        vec![of(vec![None, Some(0), None], vec![Some(String::new())])],
        vec![of(every_key(), labels(0..128))],
        vec![
            of(every_key(), labels(0..128)),
            of(every_key(), labels(128..256)),
            of(every_key(), labels(200..328)).slice(100, 29),
        ],
    ]
}

/// Slices with nulls: of each string and binary type with the empty string, and of each integer type's extremes.
/// A frozen file holds these too.
pub(crate) fn awkward_values() -> Vec<ArrayRef> {
    fn extremes<T: ArrowPrimitiveType>(least: T::Native, most: T::Native) -> ArrayRef {
        let zero = Some(T::default_value());
        Arc::new(PrimitiveArray::<T>::from_iter([
            zero,
            Some(most),
            None,
            Some(least),
            zero,
            Some(most),
            None,
        ]))
    }
    let long = "a label that is too long for a view to hold";
    let text = StringArray::from(vec![Some("cut"), Some(""), None, Some(long), Some(""), Some("é\0"), None]);
    let texts =
        [Utf8, LargeUtf8, Utf8View, Binary, LargeBinary, BinaryView].map(|to| cast(&text, &to).unwrap());
    let others = [
        extremes::<Int8Type>(i8::MIN, i8::MAX),
        extremes::<Int16Type>(i16::MIN, i16::MAX),
        extremes::<Int32Type>(i32::MIN, i32::MAX),
        extremes::<Int64Type>(i64::MIN, i64::MAX),
        extremes::<UInt8Type>(1, u8::MAX),
        extremes::<UInt16Type>(1, u16::MAX),
        extremes::<UInt32Type>(1, u32::MAX),
        extremes::<UInt64Type>(1, u64::MAX),
        cast(&extremes::<Int8Type>(0, 1), &Boolean).unwrap(),
    ];
    texts.into_iter().chain(others).map(|column| column.slice(1, 6)).collect()
}

#[test]
fn awkward_values_read_back_as_walk_pages() {
    for column in awkward_values() {
        let table = batch([("c", column)]);
        let file =
            Reader::from_bytes(pack(std::slice::from_ref(&table), &WriteOptions::new().with_columns(["c"])));
        assert_eq!(file.unwrap().scan().map(Result::unwrap).collect::<Vec<_>>(), [table]);
    }
}

#[test]
fn an_ordered_dictionary_keeps_its_order_even_where_parquet_is_smaller() {
    let values: ArrayRef =
        Arc::new(StringArray::from_iter_values((0..3000).map(|n| (n * 7919 % 3000).to_string())));
    let column =
        Arc::new(DictionaryArray::new(Int16Array::from_iter_values((0..2000).rev()), values.clone()));
    let field = Field::new("c", column.data_type().clone(), true).with_dict_is_ordered(true);
    let table = RecordBatch::try_new(Arc::new(Schema::new([Arc::new(field)])), vec![column]).unwrap();
    let file = Reader::from_bytes(pack(&[table], &WriteOptions::new())).unwrap();
    assert_eq!(file.schema().field(0).dict_is_ordered(), Some(true));
    assert_eq!(file.take("c", &[0]).unwrap().as_any_dictionary().values(), &values);
}

#[test]
fn awkward_dictionaries_read_back_as_walk_pages_and_as_parquet() {
    for arrays in awkward_dictionaries() {
        // Within a struct the same column has to go to Parquet.
        for nest in
            [|array| array, |array: ArrayRef| Arc::new(StructArray::from(batch([("d", array)]))) as ArrayRef]
        {
            let batches: Vec<_> = arrays.iter().map(|array| batch([("c", nest(array.clone()))])).collect();
            let file = Reader::from_bytes(pack(&batches, &WriteOptions::new())).unwrap();
            let read: Vec<_> = file.scan().collect::<Result<_, _>>().unwrap();
            assert_eq!(lines(&read), lines(&batches));
            assert!(read.iter().all(|batch| batch.schema() == batches[0].schema()));
        }
    }
}

#[test]
fn a_dictionary_keeps_its_unused_values_and_their_order() {
    let values: ArrayRef = Arc::new(StringArray::from(vec!["low", "medium", "high"]));
    let column =
        Arc::new(DictionaryArray::new(Int8Array::from(vec![Some(2), None, Some(0)]), values.clone()));
    let file = Reader::from_bytes(pack(&[batch([("c", column)])], &WriteOptions::new())).unwrap();
    assert_eq!(file.scan().next().unwrap().unwrap().column(0).as_any_dictionary().values(), &values);
}
