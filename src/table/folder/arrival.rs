//! When a file's rows arrived, which orders rows of one entity and one time that lie in different partitions.
//!
//! A row's *arrival* is `commit · 2^32 + rank`, where its rank counts the earlier rows of its commit that have its entity
//! and its time. Files of a log that is partitioned by columns store some of that in a last, hidden column.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};

use crate::file::ARRIVAL;

const RANK_BITS: u32 = 32;
pub(crate) const LAST_RANK: i64 = (1 << RANK_BITS) - 1;
/// A later commit's arrivals would not fit their column.
pub(crate) const LAST_COMMIT: u64 = (1 << (i64::BITS - 1 - RANK_BITS)) - 1;

/// What a file's hidden column holds.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) enum StoredArrival {
    /// It has none, or one that another table numbered. All its rows have rank 0.
    #[default]
    Nothing,
    /// Its writer could not know the number of its commit.
    Ranks,
    Arrivals,
}

impl StoredArrival {
    pub(crate) const ALL: [Self; 3] = [Self::Nothing, Self::Ranks, Self::Arrivals];
}

#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub(crate) struct FileArrival {
    /// The commit that brought its first rows.
    pub(crate) commit: u64,
    pub(crate) stored: StoredArrival,
}

impl FileArrival {
    /// What to add to the hidden column's values, or to 0, to get each row's arrival.
    pub(crate) fn offset(self) -> i64 {
        if self.stored == StoredArrival::Arrivals { 0 } else { (self.commit << RANK_BITS).cast_signed() }
    }
}

pub(crate) fn arrival_field() -> FieldRef {
    Arc::new(Field::new(ARRIVAL, DataType::Int64, false))
}
