//! Parquet's INT96 timestamps, as Spark and Impala write them.
//!
//! They hold nanoseconds in any year. The parquet crate reads them as 64 bits of nanoseconds, which wrap around in
//! silence before 1677 and after 2262. So a column that has such a year is read as microseconds.

use std::fs::File;

use parquet::data_type::Int96Type;

use super::visit_values;
use crate::error::{Error, Result};

/// The Julian day of 1970-01-01.
const EPOCH_DAY: i128 = 2_440_588;
const DAY_NANOSECONDS: i128 = 86_400_000_000_000;

/// Whether a column has a time that only microseconds can reach.
pub(super) fn is_far(file: &File, leaf: usize) -> Result<bool> {
    let mut is_far = false;
    let mut needs_nanoseconds = false;
    visit_values::<Int96Type>(file, leaf, |time| {
        let [low, high, day] = [0, 1, 2].map(|word| time.data()[word]);
        let of_day = i128::from(high.cast_signed()) << 32 | i128::from(low);
        let nanoseconds = (i128::from(day.cast_signed()) - EPOCH_DAY) * DAY_NANOSECONDS + of_day;
        is_far |= i64::try_from(nanoseconds).is_err();
        needs_nanoseconds |= nanoseconds % 1000 != 0 || i64::try_from(nanoseconds / 1000).is_err();
    })?;
    if is_far && needs_nanoseconds {
        return Err(Error::limit(
            "its INT96 times are too far apart and too fine for any one timestamp type",
        ));
    }
    Ok(is_far)
}
