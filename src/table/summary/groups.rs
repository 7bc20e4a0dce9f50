//! Numbers the values of a grid's outer columns.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::compute::concat;
use arrow::datatypes::{Field, Schema};
use datafusion::error::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;

/// If this many first runs all differ, as those of entities do, later ones are not compared.
const TELLING_RUNS: usize = 100;

#[derive(Default)]
pub(super) enum OuterGroups {
    #[default]
    Empty,
    /// Equal values have one number.
    Hashed(Box<dyn GroupValues>),
    /// Each run has a number of its own. It has their values batch by batch, and the bytes of those.
    Listed { batches: Vec<Vec<ArrayRef>>, len: usize, bytes: usize },
}

impl OuterGroups {
    /// The number of each row of some columns, which are no dictionaries.
    pub(super) fn number(&mut self, columns: Vec<ArrayRef>) -> Result<Vec<usize>> {
        let rows = columns[0].len();
        let mut numbers = Vec::new();
        match self {
            Self::Empty => {
                let fields = columns.iter().map(|column| Field::new("", column.data_type().clone(), true));
                let mut hashed =
                    new_group_values(Arc::new(Schema::new(Vec::from_iter(fields))), &GroupOrdering::None)?;
                hashed.intern(&columns, &mut numbers)?;
                if rows >= TELLING_RUNS && hashed.len() == rows {
                    *self = Self::Listed { batches: Vec::new(), len: 0, bytes: 0 };
                    return self.number(columns);
                }
                *self = Self::Hashed(hashed);
            }
            Self::Hashed(hashed) => hashed.intern(&columns, &mut numbers)?,
            Self::Listed { batches, len, bytes } => {
                numbers.extend(*len..*len + rows);
                *len += rows;
                *bytes += columns.iter().map(|column| column.get_array_memory_size()).sum::<usize>();
                batches.push(columns);
            }
        }
        Ok(numbers)
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Empty => 0,
            Self::Hashed(hashed) => hashed.len(),
            Self::Listed { len, .. } => *len,
        }
    }

    pub(super) fn memory_bytes(&self) -> usize {
        match self {
            Self::Empty => 0,
            Self::Hashed(hashed) => hashed.size(),
            Self::Listed { bytes, .. } => *bytes,
        }
    }

    /// The values of each column, by number.
    pub(super) fn finish(self) -> Result<Vec<ArrayRef>> {
        match self {
            Self::Empty => Ok(Vec::new()),
            Self::Hashed(mut hashed) => hashed.emit(EmitTo::All),
            Self::Listed { batches, .. } => (0..batches[0].len())
                .map(|column| Ok(concat(&Vec::from_iter(batches.iter().map(|batch| &*batch[column])))?))
                .collect(),
        }
    }
}
