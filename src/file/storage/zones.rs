//! Bounds on the values of a column, which let a filter skip rows.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt64Array, make_comparator};
use arrow::compute::{SortOptions, cast};

use crate::error::{Result, check};

/// Which zones to describe.
#[derive(Clone, Copy)]
pub(crate) enum ZoneDetail {
    /// Every row group, group of numbers, or chunk of runs.
    Groups,
    /// Every page of the row group that holds this row.
    #[cfg_attr(not(feature = "datafusion"), expect(dead_code, reason = "only queries ask"))]
    PagesAt(usize),
}

/// Bounds on the values of consecutive runs of rows. A null stands for "not known".
#[derive(Clone)]
pub(crate) struct Zones {
    pub(crate) rows: Arc<[Range<usize>]>,
    pub(crate) least: ArrayRef,
    pub(crate) greatest: ArrayRef,
    pub(crate) nulls: UInt64Array,
    /// Whether the bounds are values that rows have. Those of long strings are cut short.
    #[cfg_attr(not(feature = "datafusion"), expect(dead_code, reason = "only queries ask"))]
    pub(crate) exact: bool,
}

impl Zones {
    /// Checks that the values of the rows from `start` on are within their bounds.
    pub(crate) fn check(&self, start: usize, values: &ArrayRef) -> Result<()> {
        if self.least.data_type().is_null() {
            return Ok(());
        }
        let values = cast(values, self.least.data_type())?;
        let first = self.rows.partition_point(|rows| rows.end <= start);
        let [least, greatest] = [&self.least, &self.greatest]
            .map(|bounds| make_comparator(&values, bounds, SortOptions::default()));
        let least = least?;
        let greatest = greatest?;
        let end = start + values.len();
        for (zone, rows) in self.rows.iter().enumerate().skip(first).take_while(|(_, rows)| rows.start < end)
        {
            let is_within = |row: usize| match values.is_valid(row) {
                true => {
                    (self.least.is_null(zone) || least(row, zone).is_ge())
                        && (self.greatest.is_null(zone) || greatest(row, zone).is_le())
                }
                false => self.nulls.is_null(zone) || self.nulls.value(zone) > 0,
            };
            let outside = (rows.start.max(start)..rows.end.min(end)).find(|row| !is_within(row - start));
            check!(outside.is_none(), "row {} is outside the bounds on record", outside.unwrap_or_default());
        }
        Ok(())
    }
}
