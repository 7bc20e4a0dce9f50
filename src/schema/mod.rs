//! The one rule for whether two schemas fit, which every read and every write follows.
//!
//! - Fields match by name at every depth, and a missing field is NULL.
//! - A value changes type only within its kind, and only if it stays exact.
//! - The Null type fits anything.
//! - A column that has been widened to text takes anything.
//! - What comes from text is parsed as the table's type.

mod convert;
mod kinds;
mod merge;
mod scalars;
#[cfg(feature = "datafusion")]
mod text;
#[cfg(feature = "datafusion")]
mod widen;

pub(crate) use convert::convert;
pub(crate) use kinds::essence;
#[cfg(feature = "datafusion")]
pub(crate) use kinds::{always_fits, same_kind, scale_if_cut, shifts_times};
pub(crate) use merge::{Described, merge_schemas};
#[cfg(feature = "datafusion")]
pub(crate) use merge::{combine, combine_columns};
pub(crate) use scalars::Conversion;
#[cfg(feature = "datafusion")]
pub(crate) use widen::{EXACT_NUMBERS, always_converts, covering};
