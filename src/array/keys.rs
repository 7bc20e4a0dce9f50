//! The keys of some rows.

use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::ArrowNativeType;

use super::key_set::KeySet;

/// Decoded keys, in bytes where every key of their column fits one.
#[derive(Clone, Debug)]
pub(crate) enum Keys {
    Narrow(ScalarBuffer<u8>),
    Wide(ScalarBuffer<u16>),
}

impl Keys {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Narrow(keys) => keys.len(),
            Self::Wide(keys) => keys.len(),
        }
    }

    /// Removes and returns the first `len` keys, or all that there are.
    pub(crate) fn split_to(&mut self, len: usize) -> Self {
        fn split<T: ArrowNativeType>(keys: &mut ScalarBuffer<T>, len: usize) -> ScalarBuffer<T> {
            let front = keys.slice(0, len.min(keys.len()));
            *keys = keys.slice(front.len(), keys.len() - front.len());
            front
        }
        match self {
            Self::Narrow(keys) => Self::Narrow(split(keys, len)),
            Self::Wide(keys) => Self::Wide(split(keys, len)),
        }
    }

    /// Whether each key is in a set.
    pub(crate) fn within(&self, set: &KeySet) -> BooleanBuffer {
        match self {
            Self::Narrow(keys) => set.test(keys),
            Self::Wide(keys) => set.test(keys),
        }
    }
}

impl Keys {
    /// Marks the first key, and each that differs from the one before it.
    pub(crate) fn changes(&self) -> BooleanBuffer {
        match self {
            Self::Narrow(keys) => super::key_set::changes(keys),
            Self::Wide(keys) => super::key_set::changes(keys),
        }
    }

    pub(crate) fn pick(&self, rows: &[u32]) -> Self {
        match self {
            Self::Narrow(keys) => Self::Narrow(rows.iter().map(|&row| keys[row as usize]).collect()),
            Self::Wide(keys) => Self::Wide(rows.iter().map(|&row| keys[row as usize]).collect()),
        }
    }
}
