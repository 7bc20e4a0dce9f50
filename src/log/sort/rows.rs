//! A batch of rows in which each entity is named once.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array, make_comparator};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{SortOptions, cast, concat, take_arrays};
use arrow::datatypes::DataType;

use crate::array::{Coded, Coding, value_type};
use crate::error::{Error, Result};

/// Entities and times ascend, and NULL comes last.
pub(super) const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

/// Compares a row of some columns with a row of others, by the first column in which they differ.
pub(crate) fn compare_rows(
    left: &[ArrayRef],
    right: &[ArrayRef],
) -> Result<impl Fn(usize, usize) -> Ordering + use<>> {
    let columns = left.iter().zip(right).map(|(left, right)| make_comparator(left, right, ASCENDING));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    Ok(move |left, right| {
        let mut orders = columns.iter().map(|compare| compare(left, right));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    })
}

/// One or more rows, as consecutive *pieces*. A piece is rows of one entity.
#[derive(Clone, Debug)]
pub(crate) struct EntityRows {
    /// The entity of each piece, in one column for each of its keys. With no keys, all rows are one entity.
    pub(in crate::log) entities: Vec<ArrayRef>,
    /// The row after each piece.
    pub(in crate::log) ends: ScalarBuffer<u32>,
    pub(in crate::log) columns: Vec<ArrayRef>,
}

impl EntityRows {
    /// Finds the pieces of `len` rows, given the keys of each row's entity.
    pub(in crate::log) fn new(keys: &[&Coded], len: usize, columns: Vec<ArrayRef>) -> Result<Self> {
        let runs = keys.iter().map(|key| key.runs()).collect::<Result<Vec<_>>>()?;
        let flat = |values: ArrayRef| Ok(cast(&values, flat_type(values.data_type()))?);
        if let [(ends, values)] = &runs[..] {
            return Ok(Self { entities: vec![flat(Arc::clone(values))?], ends: ends.clone(), columns });
        }
        let mut ends = Vec::from_iter(runs.iter().flat_map(|(ends, _)| ends).copied().chain([len as u32]));
        // This sort takes one pass to merge what is already in order.
        ends.sort();
        ends.dedup();
        let starts = [0].iter().chain(&ends[..ends.len() - 1]).copied().collect();
        let entities = runs
            .into_iter()
            .map(|(ends, values)| flat(Coded { values, layout: Coding::Runs(ends) }.pick(&starts)?));
        Ok(Self { entities: entities.collect::<Result<_>>()?, ends: ends.into(), columns })
    }

    pub(in crate::log) fn len(&self) -> usize {
        self.ends[self.ends.len() - 1] as usize
    }

    pub(in crate::log) fn span(&self, piece: usize) -> Range<usize> {
        piece.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[piece] as usize
    }

    pub(in crate::log) fn last_span(&self) -> Range<usize> {
        self.span(self.ends.len() - 1)
    }

    /// The rows of each piece.
    pub(in crate::log) fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end as usize)..end as usize))
    }

    pub(in crate::log) fn last_entity(&self) -> Vec<ArrayRef> {
        self.entities.iter().map(|key| key.slice(key.len() - 1, 1)).collect()
    }

    /// Whether its first piece is of the last of some entities.
    pub(in crate::log) fn continues(&self, entities: &[ArrayRef]) -> Result<bool> {
        let last = entities.first().map_or(0, |key| key.len() - 1);
        Ok(compare_rows(&self.entities, entities)?(0, last).is_eq())
    }

    pub(in crate::log) fn columns_at(&self, positions: &[usize]) -> Vec<ArrayRef> {
        positions.iter().map(|&position| Arc::clone(&self.columns[position])).collect()
    }

    /// One key of the entity of each row.
    pub(in crate::log) fn entity_values(&self, key: usize) -> Coded {
        Coded { values: Arc::clone(&self.entities[key]), layout: Coding::Runs(self.ends.clone()) }
    }

    /// Some of its rows, unless the range is empty.
    pub(in crate::log) fn slice(&self, rows: Range<usize>) -> Option<Self> {
        if rows.is_empty() || rows.len() == self.len() {
            return (!rows.is_empty()).then(|| self.clone());
        }
        let first = self.ends.partition_point(|&end| end as usize <= rows.start);
        let last = self.ends.partition_point(|&end| (end as usize) < rows.end);
        let ends = self.ends[first..=last].iter().map(|&end| end.min(rows.end as u32) - rows.start as u32);
        Some(Self {
            entities: self.entities.iter().map(|key| key.slice(first, last + 1 - first)).collect(),
            ends: ends.collect(),
            columns: self.columns.iter().map(|column| column.slice(rows.start, rows.len())).collect(),
        })
    }

    /// Its rows in slices of up to `most`.
    pub(in crate::log) fn into_slices(self, most: usize) -> impl Iterator<Item = Self> {
        (0..self.len()).step_by(most).filter_map(move |start| self.slice(start..self.len().min(start + most)))
    }

    /// Some rows, which ascend, unless there are none. Pieces stay apart even if all rows between them go.
    pub(in crate::log) fn take(&self, rows: &ScalarBuffer<u32>) -> Result<Option<Self>> {
        if rows.is_empty() {
            return Ok(None);
        }
        let mut pieces = Vec::with_capacity(self.ends.len().min(rows.len()));
        let mut ends = Vec::with_capacity(pieces.capacity());
        let mut taken = 0;
        for (piece, &end) in (0u32..).zip(&self.ends) {
            let own = rows[taken..].iter().take_while(|&&row| row < end).count();
            if own > 0 {
                taken += own;
                pieces.push(piece);
                ends.push(taken as u32);
            }
        }
        Ok(Some(Self {
            entities: take_arrays(&self.entities, &UInt32Array::from(pieces), None)?,
            ends: ends.into(),
            columns: take_arrays(&self.columns, &UInt32Array::new(rows.clone(), None), None)?,
        }))
    }

    /// One or more batches end to end. An entity that goes on from one to the next becomes one piece.
    pub(in crate::log) fn concat(batches: &[Self]) -> Result<Self> {
        if let [only] = batches {
            return Ok(only.clone());
        }
        let mut entities = Vec::<Vec<ArrayRef>>::new();
        let mut ends = Vec::<u32>::new();
        for (position, batch) in batches.iter().enumerate() {
            let start = ends.last().copied().unwrap_or(0);
            if u32::try_from(start as usize + batch.len()).is_err() {
                return Err(Error::limit(format_args!("this takes at most {} rows of an entity", u32::MAX)));
            }
            let joined = usize::from(position > 0 && batch.continues(&batches[position - 1].entities)?);
            ends.truncate(ends.len() - joined);
            ends.extend(batch.ends.iter().map(|end| start + end));
            entities.push(batch.entities.iter().map(|key| key.slice(joined, key.len() - joined)).collect());
        }
        Ok(Self {
            entities: concat_columns(&Vec::from_iter(entities.iter().map(Vec::as_slice)))?,
            ends: ends.into(),
            columns: concat_columns(&Vec::from_iter(batches.iter().map(|batch| &batch.columns[..])))?,
        })
    }

    pub(in crate::log) fn bytes(&self) -> usize {
        4 * self.ends.len() + self.columns.iter().chain(&self.entities).map(bytes_of).sum::<usize>()
    }
}

/// The columns of one or more batches, each end to end.
pub(in crate::log) fn concat_columns(batches: &[&[ArrayRef]]) -> Result<Vec<ArrayRef>> {
    let column = |column: usize| Ok(concat(&Vec::from_iter(batches.iter().map(|batch| &*batch[column])))?);
    (0..batches[0].len()).map(column).collect()
}

/// The form of a type in which no value shares memory with others, as they do in dictionaries and views.
pub(in crate::log) fn flat_type(data_type: &DataType) -> &DataType {
    match value_type(data_type) {
        DataType::Utf8 | DataType::Utf8View => &DataType::LargeUtf8,
        DataType::Binary | DataType::BinaryView => &DataType::LargeBinary,
        other => other,
    }
}

/// The memory that an array's values would take if it shared none.
pub(in crate::log) fn bytes_of(array: &ArrayRef) -> usize {
    const VIEW_BYTES: usize = 16;
    match array.data_type() {
        DataType::Utf8View => VIEW_BYTES * array.len() + array.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => VIEW_BYTES * array.len() + array.as_binary_view().total_buffer_bytes_used(),
        _ => array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_array_memory_size()),
    }
}
