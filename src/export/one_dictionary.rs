//! Gives each dictionary column one dictionary that only grows, as an Arrow IPC file requires.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{AnyDictionaryArray, Array, ArrayRef, AsArray, RecordBatch, UInt32Array};
use arrow::compute::{concat, take};
use arrow::row::{OwnedRow, RowConverter, SortField};

use crate::array::dictionary_of;
use crate::error::{Place, Result};

/// The dictionaries so far, by column.
#[derive(Debug, Default)]
pub struct OneDictionary(HashMap<usize, GrowingDictionary>);

#[derive(Debug)]
pub(super) struct GrowingDictionary {
    converter: RowConverter,
    positions: HashMap<OwnedRow, usize>,
    values: ArrayRef,
    /// The last dictionary seen, and the position in `values` of each of its values.
    last: (ArrayRef, Vec<usize>),
}

impl OneDictionary {
    /// The same rows, under dictionaries that start with all the values of earlier batches.
    pub fn extend(&mut self, batch: RecordBatch) -> Result<RecordBatch> {
        let (schema, mut columns, _) = batch.clone().into_parts();
        for (index, column) in columns.iter_mut().enumerate() {
            let Some(dictionary) = batch.column(index).as_any_dictionary_opt() else { continue };
            let grown = match self.0.entry(index) {
                std::collections::hash_map::Entry::Occupied(entry) => entry.into_mut(),
                std::collections::hash_map::Entry::Vacant(entry) => {
                    entry.insert(GrowingDictionary::new(dictionary.values())?)
                }
            };
            let keys = grown.keys(dictionary)?.into_iter();
            let remapped = dictionary_of(
                dictionary.keys().data_type(),
                keys,
                column.nulls().cloned(),
                Arc::clone(&grown.values),
            );
            *column = remapped.at(|| format!("column {:?}", schema.field(index).name()))?;
        }
        Ok(if self.0.is_empty() { batch } else { RecordBatch::try_new(schema, columns)? })
    }
}

impl GrowingDictionary {
    pub(super) fn new(like: &ArrayRef) -> Result<Self> {
        let converter = RowConverter::new(vec![SortField::new(like.data_type().clone())])?;
        let values = like.slice(0, 0);
        Ok(Self { converter, positions: HashMap::new(), last: (Arc::clone(&values), Vec::new()), values })
    }

    pub(super) fn values(&self) -> &ArrayRef {
        &self.values
    }

    /// The position among its values of each row's, once it has learned any that are new. A NULL row has any.
    pub(super) fn keys(&mut self, dictionary: &dyn AnyDictionaryArray) -> Result<Vec<usize>> {
        self.learn(dictionary.values())?;
        let keys = if dictionary.values().is_empty() {
            vec![0; dictionary.len()]
        } else {
            dictionary.normalized_keys()
        };
        Ok(keys.into_iter().map(|key| self.last.1.get(key).copied().unwrap_or(0)).collect())
    }

    fn learn(&mut self, values: &ArrayRef) -> Result<()> {
        if Arc::ptr_eq(&self.last.0, values) {
            return Ok(());
        }
        let rows = self.converter.convert_columns(std::slice::from_ref(values))?;
        let mut new = Vec::new();
        let positions = (0..).zip(&rows).map(|(index, row)| {
            *self.positions.entry(row.owned()).or_insert_with(|| {
                new.push(index);
                self.values.len() + new.len() - 1
            })
        });
        self.last = (Arc::clone(values), positions.collect());
        if !new.is_empty() {
            self.values = concat(&[&self.values, &take(values, &UInt32Array::from(new), None)?])?;
        }
        Ok(())
    }
}
