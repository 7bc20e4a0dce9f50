//! Turns decoded keys into Arrow arrays of a chosen type.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, PrimitiveArray};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::compute::{cast, filter, is_not_null};
use arrow::datatypes::{ArrowDictionaryKeyType, DataType, UInt8Type, UInt16Type};

use super::dictionary::{dictionary, dictionary_of, key_capacity, pack_dictionary};
use super::gather::gather;
use super::key_set::KeySet;
use super::keys::Keys;
use super::label::value_type;
use super::labels::Labels;
use crate::code::{Key, KeyWidth};
use crate::error::Result;

#[derive(Debug)]
pub(crate) struct Shaper {
    /// The value of each key, except that a shared dictionary leaves NULL out.
    values: ArrayRef,
    /// The key of NULL, and all others.
    null: Option<(Key, KeySet)>,
    form: OutputForm,
}

#[derive(Debug)]
enum OutputForm {
    Plain,
    /// Every array has all the labels as its dictionary, under keys of this type.
    Shared(DataType),
    /// Keys of this type cannot tell all the labels apart, so each array has a dictionary of its own.
    Packed(DataType),
}

impl Shaper {
    /// Shapes keys into `target`: the column's type, another form of it, or a dictionary of either.
    pub(crate) fn new(labels: &Labels, target: &DataType) -> Result<Self> {
        let mut values = cast(labels.values(), value_type(target))?;
        let null_key = labels.null_key();
        let form = match target {
            DataType::Dictionary(key, _) if values.len() - values.null_count() > key_capacity(key) => {
                OutputForm::Packed(key.as_ref().clone())
            }
            DataType::Dictionary(key, _) => {
                if null_key.is_some() {
                    values = filter(&values, &is_not_null(&values)?)?;
                }
                OutputForm::Shared(key.as_ref().clone())
            }
            _ => OutputForm::Plain,
        };
        Ok(Self { values, null: null_key.map(|key| (key, KeySet::all_but(key))), form })
    }

    /// The dictionary type with the narrowest keys for these labels.
    pub(crate) fn narrowest_dictionary(labels: &Labels) -> DataType {
        let key = if labels.len() <= 256 { DataType::UInt8 } else { DataType::UInt16 };
        DataType::Dictionary(Box::new(key), Box::new(labels.values().data_type().clone()))
    }

    /// The array of these keys. More distinct values than the target's keys can hold are a limit error.
    pub(crate) fn shape(&self, keys: Keys) -> Result<ArrayRef> {
        match keys {
            Keys::Narrow(keys) => self.shape_as::<UInt8Type>(keys),
            Keys::Wide(keys) => self.shape_as::<UInt16Type>(keys),
        }
    }

    /// The value of each key in turn, unless the target cannot hold them all.
    pub(crate) fn every_value(&self, states: usize) -> Option<ArrayRef> {
        self.shape(Keys::Wide((0..states).map(|key| key as Key).collect())).ok()
    }

    fn shape_as<T>(&self, keys: ScalarBuffer<T::Native>) -> Result<ArrayRef>
    where
        T: ArrowDictionaryKeyType<Native: KeyWidth>,
    {
        let plain = |keys| gather::<T>(&self.values, keys);
        let key_type = match &self.form {
            OutputForm::Plain => return plain(keys),
            OutputForm::Packed(key_type) => return pack_dictionary(&plain(keys)?, key_type),
            OutputForm::Shared(key_type) => key_type,
        };
        let (keys, nulls) = match &self.null {
            None => (keys, None),
            Some((null, valid)) => {
                let least = T::Native::from_key(1.max(*null));
                let close_gap = |&key: &T::Native| T::Native::from_key(key.into() - Key::from(key >= least));
                let closed = Vec::from_iter(keys.iter().map(close_gap));
                (closed.into(), Some(NullBuffer::new(valid.test(&keys))))
            }
        };
        let values = Arc::clone(&self.values);
        if key_type == &T::DATA_TYPE {
            return Ok(Arc::new(dictionary(PrimitiveArray::<T>::new(keys, nulls), values)?));
        }
        dictionary_of(key_type, keys.iter().map(|&key| usize::from(key.into())), nulls, values)
    }
}
