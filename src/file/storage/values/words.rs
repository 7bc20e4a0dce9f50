//! Values of any numeric type as *words*: 64-bit integers that keep every bit, and the order of all but floats.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BooleanArray, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, i256};

use crate::array::value_type;
use crate::error::Result;

/// What a type's values are, to a compressor.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum ValueForm {
    Integer,
    Float32,
    Float64,
    /// Strings and binary values, which have no words.
    Bytes,
}

impl ValueForm {
    pub(crate) fn of(data_type: &DataType) -> Option<Self> {
        use DataType::*;
        match value_type(data_type) {
            Float32 => Some(Self::Float32),
            Float64 => Some(Self::Float64),
            Float16 | Interval(_) => None,
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(1..) => {
                Some(Self::Bytes)
            }
            other => (other.is_primitive() || other == &Boolean).then_some(Self::Integer),
        }
    }
}

/// The words of an array that is no dictionary, unless it holds a decimal of over 64 bits. A NULL has any word.
pub(crate) fn to_words(array: &dyn Array) -> Option<ScalarBuffer<i64>> {
    fn own<T: ArrowNativeType>(data: &ArrayData) -> ScalarBuffer<T> {
        ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
    }
    fn widen<T: ArrowNativeType + Into<i64>>(data: &ArrayData) -> Option<ScalarBuffer<i64>> {
        Some(own::<T>(data).iter().map(|&value| value.into()).collect())
    }
    fn narrow<T: ArrowNativeType>(data: &ArrayData, word: fn(T) -> Option<i64>) -> Option<ScalarBuffer<i64>> {
        let words = own::<T>(data)
            .iter()
            .enumerate()
            .map(|(row, &value)| word(value).or(data.is_null(row).then_some(0)))
            .collect::<Option<Vec<_>>>();
        words.map(Into::into)
    }
    let data = array.to_data();
    match (array.data_type(), array.data_type().primitive_width()) {
        (DataType::Boolean, _) => Some(array.as_boolean().values().iter().map(i64::from).collect()),
        (DataType::UInt8, _) => widen::<u8>(&data),
        (DataType::UInt16, _) => widen::<u16>(&data),
        (DataType::UInt32, _) => widen::<u32>(&data),
        (DataType::UInt64, _) => Some(own::<i64>(&data).iter().map(|word| word ^ i64::MIN).collect()),
        (_, Some(1)) => widen::<i8>(&data),
        (_, Some(2)) => widen::<i16>(&data),
        (_, Some(4)) => widen::<i32>(&data),
        (_, Some(8)) => Some(own(&data)),
        (_, Some(16)) => narrow(&data, |value: i128| value.try_into().ok()),
        (_, Some(32)) => narrow(&data, |value: i256| value.to_i128()?.try_into().ok()),
        _ => None,
    }
}

/// Undoes [`to_words`].
pub(crate) fn from_words(
    words: Vec<i64>,
    nulls: Option<NullBuffer>,
    data_type: &DataType,
) -> Result<ArrayRef> {
    fn each<T: ArrowNativeType>(words: &[i64], value: impl Fn(i64) -> T) -> Buffer {
        Buffer::from_vec(words.iter().map(|&word| value(word)).collect())
    }
    let len = words.len();
    let values = match (data_type, data_type.primitive_width()) {
        (DataType::Boolean, _) => {
            return Ok(Arc::new(BooleanArray::new(
                BooleanBuffer::collect_bool(len, |row| words[row] != 0),
                nulls,
            )));
        }
        (DataType::UInt64, _) => each(&words, |word| word ^ i64::MIN),
        (_, Some(1)) => each(&words, |word| word as i8),
        (_, Some(2)) => each(&words, |word| word as i16),
        (_, Some(4)) => each(&words, |word| word as i32),
        (_, Some(16)) => each(&words, i128::from),
        (_, Some(32)) => each(&words, i256::from),
        _ => Buffer::from_vec(words),
    };
    Ok(make_array(ArrayData::builder(data_type.clone()).len(len).nulls(nulls).add_buffer(values).build()?))
}
