//! Turns one stream of states into the keys of labels that several streams share.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt16Array, new_null_array};
use arrow::datatypes::UInt16Type;

use crate::array::Interner;
use crate::code::Key;
use crate::error::Result;

#[derive(Default)]
pub(crate) struct Keyer {
    /// The last dictionary, and the shared key of each of its values, unless those are its own keys.
    known: Option<(ArrayRef, Option<Vec<Key>>)>,
}

impl Keyer {
    /// The key of each state. Labels that are new are added.
    pub(crate) fn keys(&mut self, states: &ArrayRef, labels: &mut Interner) -> Result<ArrayRef> {
        let intern = |labels: &mut Interner, values: &ArrayRef| {
            let mut keys = Vec::new();
            labels.extend(values, &mut keys).map(|()| keys)
        };
        // A state column is read in this form, with one dictionary for a whole window.
        let Some(dictionary) = states.as_dictionary_opt::<UInt16Type>() else {
            return Ok(Arc::new(UInt16Array::from(intern(labels, states)?)));
        };
        let (own, values) = (dictionary.keys(), dictionary.values());
        if !self.known.as_ref().is_some_and(|(last, _)| Arc::ptr_eq(last, values)) {
            // Values that no row has must not count toward the limit on labels.
            let Some(keys) = (values.len() <= own.len()).then(|| intern(labels, values).ok()).flatten()
            else {
                return Ok(Arc::new(UInt16Array::from(intern(labels, states)?)));
            };
            let are_own = keys.iter().enumerate().all(|(own, &key)| own == usize::from(key));
            self.known = Some((Arc::clone(values), (!are_own).then_some(keys)));
        }
        let shared = self.known.as_ref().and_then(|(_, keys)| keys.as_deref());
        let translate = |own: Key| shared.map_or(own, |keys| keys[usize::from(own)]);
        let keys = match shared {
            _ if own.null_count() > 0 => {
                let null = intern(labels, &new_null_array(values.data_type(), 1))?[0];
                own.iter().map(|own| own.map_or(null, translate)).collect()
            }
            Some(keys) => own.values().iter().map(|&own| keys[usize::from(own)]).collect(),
            None => own.values().clone(),
        };
        Ok(Arc::new(UInt16Array::new(keys, None)))
    }
}
