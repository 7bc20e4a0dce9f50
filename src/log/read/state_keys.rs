//! Turns one stream of states into the keys of labels that several streams share.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt16Array};

use crate::array::{Coded, Coding, Interner, Keys};
use crate::code::Key;
use crate::error::Result;

#[derive(Default)]
pub(crate) struct StateKeyer {
    /// The last labels of the stream, and the shared key of each, unless those are its own keys.
    known: Option<(ArrayRef, Option<Vec<Key>>)>,
}

fn intern(labels: &mut Interner, values: &ArrayRef) -> Result<Vec<Key>> {
    let mut keys = Vec::new();
    labels.extend(values, &mut keys).map(|()| keys)
}

impl StateKeyer {
    /// The key of each state. Labels that are new are added.
    pub(crate) fn keys(&mut self, states: &Coded, labels: &mut Interner) -> Result<ArrayRef> {
        let Coding::Keys(own) = &states.layout else {
            let values = Arc::new(UInt16Array::from(intern(labels, &states.values)?));
            return Coded { values, layout: states.layout.clone() }.expand();
        };
        if !self.known.as_ref().is_some_and(|(last, _)| Arc::ptr_eq(last, &states.values)) {
            // Values that no row has must not count toward the limit on labels.
            let are_few = states.values.len() <= own.len();
            let Some(keys) = are_few.then(|| intern(labels, &states.values).ok()).flatten() else {
                return self.keys(&states.expand()?.into(), labels);
            };
            let are_own = keys.iter().enumerate().all(|(own, &key)| own == usize::from(key));
            self.known = Some((Arc::clone(&states.values), (!are_own).then_some(keys)));
        }
        let keys = match (self.known.as_ref().and_then(|(_, keys)| keys.as_deref()), own) {
            (None, Keys::Wide(own)) => own.clone(),
            (None, Keys::Narrow(own)) => own.iter().map(|&own| Key::from(own)).collect(),
            (Some(keys), Keys::Wide(own)) => own.iter().map(|&own| keys[usize::from(own)]).collect(),
            (Some(keys), Keys::Narrow(own)) => own.iter().map(|&own| keys[usize::from(own)]).collect(),
        };
        Ok(Arc::new(UInt16Array::new(keys, None)))
    }
}
