//! Bounds on the values of a column, which let a filter skip rows.

use std::ops::Range;

use arrow::array::{ArrayRef, UInt64Array};

/// Which zones to describe.
#[derive(Clone, Copy)]
pub(crate) enum Detail {
    /// Every row group.
    Groups,
    /// Every page of the row group that holds this row.
    PagesAt(usize),
}

/// Bounds on the values of consecutive runs of rows. A null stands for "not known".
pub(crate) struct Zones {
    pub(crate) rows: Vec<Range<usize>>,
    pub(crate) least: ArrayRef,
    pub(crate) greatest: ArrayRef,
    pub(crate) nulls: UInt64Array,
    /// Whether the bounds are values that rows have. Those of long strings are cut short.
    pub(crate) exact: bool,
}
