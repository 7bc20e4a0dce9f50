//! Sorts and merges rows by entity, and then by some columns, for writers and questions alike. Ties keep their order.

mod arrange;
mod groups;
mod merge;
mod rows;
mod sorter;
mod spool;

pub(super) use arrange::order_within;
pub(super) use groups::ValueGroups;
pub(crate) use merge::{RowStream, first_where, iterate};

pub(crate) use rows::{EntityRows, compare_rows};
pub(super) use rows::{bytes_of, concat_columns, flat_type};
pub(super) use sorter::Sorter;
pub(crate) use sorter::{SortedInput, merge_inputs};
pub(super) use spool::{Spool, as_one_row};
