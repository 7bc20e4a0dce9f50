//! Picks values by their keys, as Arrow's `take` does, but several times quicker for a few values that repeat.
#![allow(unsafe_code)]

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, GenericByteArray, PrimitiveArray, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use arrow::compute::take;
use arrow::datatypes::{ArrowNativeType, ArrowPrimitiveType, ByteArrayType, DataType};

use crate::error::Result;

/// Fewer keys than this are left to Arrow.
const LEAST_KEYS: usize = 64;

/// The value at each key. It panics on a key that is past the values.
pub(crate) fn gather<T: ArrowPrimitiveType>(
    values: &ArrayRef,
    keys: ScalarBuffer<T::Native>,
) -> Result<ArrayRef> {
    let nulls = || {
        let own = values.nulls().filter(|nulls| nulls.null_count() > 0)?;
        Some(NullBuffer::new(BooleanBuffer::collect_bool(keys.len(), |row| {
            own.is_valid(keys[row].as_usize())
        })))
    };
    let fixed = |picked: Buffer| {
        let data = ArrayData::builder(values.data_type().clone()).len(keys.len()).nulls(nulls());
        data.add_buffer(picked).build().ok().map(make_array)
    };
    let quick = match (values.data_type(), values.data_type().primitive_width()) {
        _ if keys.len() < LEAST_KEYS => None,
        (DataType::Utf8, _) => strings(values.as_string::<i32>(), &keys, nulls),
        (DataType::LargeUtf8, _) => strings(values.as_string::<i64>(), &keys, nulls),
        (DataType::Binary, _) => strings(values.as_binary::<i32>(), &keys, nulls),
        (_, Some(1)) => fixed(numbers::<u8, _>(values, &keys)),
        (_, Some(2)) => fixed(numbers::<u16, _>(values, &keys)),
        (_, Some(4)) => fixed(numbers::<u32, _>(values, &keys)),
        (_, Some(8)) => fixed(numbers::<u64, _>(values, &keys)),
        _ => None,
    };
    Ok(quick.map_or_else(|| take(values, &PrimitiveArray::<T>::new(keys.clone(), None), None), Ok)?)
}

fn numbers<N: ArrowNativeType, K: ArrowNativeType>(values: &ArrayRef, keys: &[K]) -> Buffer {
    let data = values.to_data();
    let values = &data.buffer::<N>(0)[..data.len()];
    Buffer::from_vec(keys.iter().map(|key| values[key.as_usize()]).collect())
}

/// It gives up on long strings, whose copies cost little beside their bytes, and where offsets could overflow.
fn strings<T: ByteArrayType, K: ArrowNativeType>(
    values: &GenericByteArray<T>,
    keys: &[K],
    nulls: impl Fn() -> Option<NullBuffer>,
) -> Option<ArrayRef> {
    let is_worth_it = values.len() <= 8 * keys.len() && keys.len() < 1 << 24;
    let (data, offsets) = match is_worth_it.then(|| values.offsets().lengths().max())?? {
        ..=8 => copy::<8, _, _>(values, keys),
        9..=16 => copy::<16, _, _>(values, keys),
        17..=32 => copy::<32, _, _>(values, keys),
        33..=64 => copy::<64, _, _>(values, keys),
        _ => return None,
    };
    // SAFETY: the offsets start at 0, ascend, and end at the length of `data`, which is under 2^30. Between each two
    // lie the bytes of one whole value of `values`, so they are UTF-8 if those are. There is a null bit for each key.
    let array = unsafe {
        GenericByteArray::<T>::new_unchecked(
            OffsetBuffer::new_unchecked(offsets.into()),
            data.into(),
            nulls(),
        )
    };
    Some(Arc::new(array))
}

/// Copies `WIDTH` bytes for every key, which takes no loop, and has the next copy overwrite those past the value's end.
fn copy<const WIDTH: usize, T: ByteArrayType, K: ArrowNativeType>(
    values: &GenericByteArray<T>,
    keys: &[K],
) -> (Vec<u8>, Vec<T::Offset>) {
    let bounds = values.value_offsets();
    let source = values.value_data();
    let span = |key: &K| (bounds[key.as_usize()].as_usize(), bounds[key.as_usize() + 1].as_usize());
    let mut total = 0;
    let ends = keys.iter().map(span).map(|(start, end)| {
        total += end - start;
        T::Offset::usize_as(total)
    });
    let offsets = Vec::from_iter(std::iter::once(T::Offset::default()).chain(ends));
    // The last values are copied from a padded tail, so that no read passes the end.
    let tail_start = source.len().saturating_sub(WIDTH);
    let mut data = vec![0; total + WIDTH];
    let mut tail = vec![0; 2 * WIDTH];
    tail[..source.len() - tail_start].copy_from_slice(&source[tail_start..]);
    for (key, at) in keys.iter().zip(&offsets) {
        let start = bounds[key.as_usize()].as_usize();
        let from = if start < tail_start { &source[start..] } else { &tail[start - tail_start..] };
        data[at.as_usize()..][..WIDTH].copy_from_slice(&from[..WIDTH]);
    }
    data.truncate(total);
    (data, offsets)
}

#[cfg(test)]
mod tests {
    use arrow::array::{Int64Array, StringArray, UInt16Array};
    use arrow::compute::cast;
    use arrow::datatypes::UInt16Type;

    use super::*;

    #[test]
    fn it_gives_what_take_gives() {
        let mut rng = fastrand::Rng::with_seed(1);
        for longest in 0..40 {
            let texts = (0..9).map(|key| {
                (key != longest % 20).then(|| {
                    String::from_iter((0..rng.usize(..=longest)).map(|_| rng.choice(['a', 'é']).unwrap()))
                })
            });
            let texts = StringArray::from_iter(texts);
            let numbers = Int64Array::from_iter((0..9).map(|key| (key != 3).then_some(key * 9)));
            let texts = [DataType::Utf8, DataType::LargeUtf8, DataType::Binary].map(|to| cast(&texts, &to));
            let numbers = [DataType::Int8, DataType::Int16, DataType::Float32, DataType::Int64]
                .map(|to| cast(&numbers, &to));
            for values in texts.into_iter().chain(numbers).map(|values| values.unwrap().slice(longest % 3, 7))
            {
                let keys = UInt16Array::from_iter_values((0..100).map(|_| rng.u16(..7)));
                let picked = gather::<UInt16Type>(&values, keys.values().clone()).unwrap();
                picked.to_data().validate_full().unwrap();
                assert_eq!(&picked, &take(&values, &keys, None).unwrap());
            }
        }
    }
}
