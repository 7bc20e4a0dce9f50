//! How large the values of an array are once they are spelled out.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray, OffsetSizeTrait};
use arrow::datatypes::DataType;

use crate::file::layout::limits::fixed_bytes;

/// About the bytes of an array's rows, without the parts of its buffers that they do not use. The array has a
/// stored type, so it holds no dictionary, union or run-end encoding.
pub(super) fn value_bytes(array: &dyn Array) -> usize {
    let items = |items: &ArrayRef, span: Range<usize>| value_bytes(&items.slice(span.start, span.len()));
    let contents = match array.data_type() {
        DataType::Utf8 => span(array.as_string::<i32>().value_offsets()).len(),
        DataType::LargeUtf8 => span(array.as_string::<i64>().value_offsets()).len(),
        DataType::Binary => span(array.as_binary::<i32>().value_offsets()).len(),
        DataType::LargeBinary => span(array.as_binary::<i64>().value_offsets()).len(),
        DataType::Utf8View => array.as_string_view().lengths().map(|len| len as usize).sum(),
        DataType::BinaryView => array.as_binary_view().lengths().map(|len| len as usize).sum(),
        DataType::List(_) => {
            items(array.as_list::<i32>().values(), span(array.as_list::<i32>().value_offsets()))
        }
        DataType::LargeList(_) => {
            items(array.as_list::<i64>().values(), span(array.as_list::<i64>().value_offsets()))
        }
        DataType::ListView(_) => {
            array.as_list_view::<i32>().iter().flatten().map(|row| value_bytes(&row)).sum()
        }
        DataType::LargeListView(_) => {
            array.as_list_view::<i64>().iter().flatten().map(|row| value_bytes(&row)).sum()
        }
        DataType::FixedSizeList(..) => value_bytes(array.as_fixed_size_list().values()),
        DataType::Map(..) => {
            let span = span(array.as_map().value_offsets());
            value_bytes(&array.as_map().entries().slice(span.start, span.len()))
        }
        DataType::Struct(_) => array.as_struct().columns().iter().map(|column| value_bytes(column)).sum(),
        fixed => return array.len() * fixed_bytes(fixed),
    };
    // Parquet puts a length before each value.
    contents + 4 * array.len()
}

fn span<O: OffsetSizeTrait>(offsets: &[O]) -> Range<usize> {
    offsets[0].as_usize()..offsets[offsets.len() - 1].as_usize()
}
