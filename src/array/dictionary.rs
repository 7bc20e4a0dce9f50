//! Builds Arrow dictionary arrays.
#![allow(unsafe_code)]

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, DictionaryArray, PrimitiveArray, UInt32Array, downcast_integer};
use arrow::buffer::NullBuffer;
use arrow::compute::take;
use arrow::datatypes::{ArrowDictionaryKeyType, ArrowNativeType, DataType};
use arrow::row::{RowConverter, SortField};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::code::Cpu;
use crate::error::{Error, Result};

/// What [`DictionaryArray::try_new`] returns, but quickly: its check of each key in turn takes longer
/// than decoding them, while finding their maximum is vectorised.
pub(super) fn dictionary<T>(keys: PrimitiveArray<T>, values: ArrayRef) -> Result<DictionaryArray<T>>
where
    T: ArrowDictionaryKeyType<Native: Ord>,
{
    let zero = T::Native::default();
    let (least, most) = Cpu::fastest().run(
        #[inline(always)]
        |_| keys.values().iter().fold((zero, zero), |(lo, hi), &key| (lo.min(key), hi.max(key))),
    );
    if least < zero || most.as_usize() >= values.len() {
        return Ok(DictionaryArray::try_new(keys, values)?);
    }
    // SAFETY: every key, null or not, is within `0..values.len()`, which is all that `try_new` checks.
    Ok(unsafe { DictionaryArray::new_unchecked(keys, values) })
}

/// A dictionary array with keys of `key_type`, from `indices` into `values`.
pub(crate) fn dictionary_of(
    key_type: &DataType,
    indices: impl Iterator<Item = usize>,
    nulls: Option<NullBuffer>,
    values: ArrayRef,
) -> Result<ArrayRef> {
    if values.len() > key_capacity(key_type) {
        let distinct = values.len();
        return Err(Error::limit(format_args!(
            "{distinct} distinct values do not fit {key_type} dictionary keys"
        )));
    }
    macro_rules! build {
        ($key:ty) => {{
            let keys = PrimitiveArray::<$key>::new(indices.map(ArrowNativeType::usize_as).collect(), nulls);
            Ok(Arc::new(dictionary(keys, values)?))
        }};
    }
    downcast_integer! {
        key_type => (build),
        other => Err(Error::invalid(format_args!("{other} cannot be the key type of a dictionary"))),
    }
}

/// How many values dictionary keys of this type can tell apart.
pub(crate) fn key_capacity(key_type: &DataType) -> usize {
    let bits = 8 * key_type.primitive_width().unwrap_or(1) as u32 - u32::from(key_type.is_signed_integer());
    1usize.checked_shl(bits).unwrap_or(usize::MAX)
}

/// Dictionary-encodes values of any type. Too many distinct values for `key_type` are a limit error.
pub(crate) fn pack_dictionary(values: &ArrayRef, key_type: &DataType) -> Result<ArrayRef> {
    let converter = RowConverter::new(vec![SortField::new(values.data_type().clone())])?;
    let rows = converter.convert_columns(std::slice::from_ref(values))?;
    let nulls = values.logical_nulls();
    let mut seen = HashMap::with_hasher(RandomState::default());
    let mut firsts = Vec::new();
    let mut index_of = |(position, row)| {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(position)) {
            return 0;
        }
        *seen.entry(row).or_insert_with(|| {
            firsts.push(position as u32);
            firsts.len() - 1
        })
    };
    let indices: Vec<usize> = rows.iter().enumerate().map(&mut index_of).collect();
    dictionary_of(key_type, indices.into_iter(), nulls, take(values, &UInt32Array::from(firsts), None)?)
}

#[cfg(test)]
mod tests {
    use arrow::array::{Int8Array, StringArray};

    use super::*;

    #[test]
    fn agrees_with_the_checked_constructor() {
        let mut rng = fastrand::Rng::with_seed(17);
        for _ in 0..500 {
            let values: ArrayRef =
                Arc::new(StringArray::from_iter_values((0..rng.u8(..6)).map(|v| v.to_string())));
            let len = rng.usize(..4);
            let nulls = (0..len).map(|_| rng.bool()).collect();
            let keys = Int8Array::new((0..len).map(|_| rng.i8(-1..6)).collect(), Some(nulls));
            let expected = DictionaryArray::try_new(keys.clone(), values.clone());
            assert_eq!(dictionary(keys, values).ok(), expected.ok());
        }
    }
}
