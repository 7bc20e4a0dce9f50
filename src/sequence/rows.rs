//! A batch of rows in which each entity is named once.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, DynComparator, make_comparator};
use arrow::buffer::ScalarBuffer;
use arrow::compute::{SortOptions, cast, concat};
use arrow::datatypes::DataType;

use crate::array::{Coded, Coding, value_type};
use crate::error::Result;

/// Entities and times ascend, and NULL comes last.
pub(super) const ASCENDING: SortOptions = SortOptions { descending: false, nulls_first: false };

pub(super) fn comparator(a: &dyn Array, b: &dyn Array) -> Result<DynComparator> {
    Ok(make_comparator(a, b, ASCENDING)?)
}

/// One or more rows, as consecutive *pieces*. A piece is rows of one entity, and the next piece has another.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    /// The entity of each piece. Its type is flat.
    pub(crate) entities: ArrayRef,
    /// The row after each piece.
    pub(crate) ends: ScalarBuffer<u32>,
    pub(crate) columns: Vec<ArrayRef>,
}

impl Rows {
    /// Finds the pieces in a column that has the entity of each row. With none, all `len` rows are one entity.
    pub(crate) fn new(by: Option<&Coded>, len: usize, columns: Vec<ArrayRef>) -> Result<Self> {
        let Some(by) = by else {
            return Ok(Self {
                entities: Arc::new(BooleanArray::from(vec![true])),
                ends: vec![len as u32].into(),
                columns,
            });
        };
        let (ends, entities) = by.runs()?;
        Ok(Self { entities: cast(&entities, flat_type(entities.data_type()))?, ends, columns })
    }

    pub(crate) fn len(&self) -> usize {
        self.ends[self.ends.len() - 1] as usize
    }

    pub(super) fn span(&self, piece: usize) -> Range<usize> {
        piece.checked_sub(1).map_or(0, |before| self.ends[before] as usize)..self.ends[piece] as usize
    }

    /// The rows of each piece.
    pub(super) fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.ends.iter().scan(0, |start, &end| Some(std::mem::replace(start, end as usize)..end as usize))
    }

    pub(super) fn last_entity(&self) -> ArrayRef {
        self.entities.slice(self.entities.len() - 1, 1)
    }

    /// Whether its first piece is of this one entity.
    pub(super) fn starts_with(&self, entity: &ArrayRef) -> Result<bool> {
        Ok(comparator(&self.entities, entity)?(0, 0) == Ordering::Equal)
    }

    /// Some of its rows, unless the range is empty.
    pub(super) fn slice(&self, rows: Range<usize>) -> Option<Self> {
        if rows.is_empty() || rows.len() == self.len() {
            return (!rows.is_empty()).then(|| self.clone());
        }
        let first = self.ends.partition_point(|&end| end as usize <= rows.start);
        let last = self.ends.partition_point(|&end| (end as usize) < rows.end);
        Some(Self {
            entities: self.entities.slice(first, last + 1 - first),
            ends: self.ends[first..=last]
                .iter()
                .map(|&end| end.min(rows.end as u32) - rows.start as u32)
                .collect(),
            columns: self.columns.iter().map(|column| column.slice(rows.start, rows.len())).collect(),
        })
    }

    /// One or more batches end to end.
    pub(super) fn concat(batches: &[Self]) -> Result<Self> {
        if let [only] = batches {
            return Ok(only.clone());
        }
        let (mut entities, mut ends) = (Vec::new(), Vec::<u32>::new());
        for (position, batch) in batches.iter().enumerate() {
            let start = ends.last().copied().unwrap_or(0);
            if u32::try_from(start as usize + batch.len()).is_err() {
                return Err(crate::Error::limit(format_args!(
                    "this takes at most {} rows of an entity",
                    u32::MAX
                )));
            }
            let goes_on = position > 0 && batch.starts_with(&batches[position - 1].last_entity())?;
            ends.truncate(ends.len() - usize::from(goes_on));
            ends.extend(batch.ends.iter().map(|end| start + end));
            entities.push(batch.entities.slice(goes_on.into(), batch.entities.len() - usize::from(goes_on)));
        }
        let column =
            |column: usize| concat(&Vec::from_iter(batches.iter().map(|batch| &*batch.columns[column])));
        Ok(Self {
            entities: concat(&Vec::from_iter(entities.iter().map(AsRef::as_ref)))?,
            ends: ends.into(),
            columns: (0..batches[0].columns.len()).map(column).collect::<Result<_, _>>()?,
        })
    }

    /// The entity of each row.
    pub(super) fn entity_column(&self) -> Result<ArrayRef> {
        Coded { values: Arc::clone(&self.entities), layout: Coding::Runs(self.ends.clone()) }.expand()
    }

    pub(super) fn bytes(&self) -> usize {
        4 * self.ends.len() + self.columns.iter().chain([&self.entities]).map(bytes_of).sum::<usize>()
    }
}

/// The form of a type in which no value shares memory with others, as they do in dictionaries and views.
pub(super) fn flat_type(data_type: &DataType) -> &DataType {
    match value_type(data_type) {
        DataType::Utf8 | DataType::Utf8View => &DataType::LargeUtf8,
        DataType::Binary | DataType::BinaryView => &DataType::LargeBinary,
        other => other,
    }
}

pub(super) fn bytes_of(array: &ArrayRef) -> usize {
    array.to_data().get_slice_memory_size().unwrap_or_else(|_| array.get_array_memory_size())
}
