//! Gives another type to values that are not nested.

use arrow::array::{Array, ArrayRef, AsArray, make_comparator, new_null_array};
use arrow::compute::{CastOptions, SortOptions, can_cast_types, cast, cast_with_options};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{DECIMAL256_MAX_PRECISION, TimeUnit};
use arrow::error::ArrowError;
use arrow::util::display::array_value_to_string;

use super::kinds::{digits, same_kind};

/// Which changes of type are allowed.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Conversion {
    /// Those within a kind that leave the value as it is.
    Exact,
    /// For the files of a table, whose columns may have been widened: also those from anything to text.
    #[cfg(feature = "datafusion")]
    Widen,
    /// For values that were written as text: also those that read the same text as the other type.
    Parse,
    /// For types that the user has declared: whatever `CAST` does.
    #[cfg_attr(not(feature = "datafusion"), expect(dead_code, reason = "only SQL declares types"))]
    Cast,
}

/// Why an array cannot be converted.
pub(super) struct Misfit {
    /// The value that is at fault, if it is one value.
    pub(super) position: Option<usize>,
    pub(super) cause: String,
}

impl From<ArrowError> for Misfit {
    fn from(error: ArrowError) -> Self {
        Self { position: None, cause: error.to_string() }
    }
}

/// A cast that fails where Arrow's usual one gives NULL.
pub(super) fn strict_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef, ArrowError> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

pub(super) fn convert_scalars(array: &ArrayRef, to: &DataType, how: Conversion) -> Result<ArrayRef, Misfit> {
    let from = array.data_type();
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(to, array.len()));
    }
    let (converted, changed) = match how {
        Conversion::Cast if can_cast_types(from, to) => cast_all(array, to)?,
        #[cfg(feature = "datafusion")]
        _ if to.is_string() && (how == Conversion::Widen || how != Conversion::Exact && from.is_nested()) => {
            (super::text::to_text(array)?, None)
        }
        Conversion::Parse if from.is_floating() && to.is_floating() => parse(&cast(array, &Utf8)?, to)?,
        // A cast would give the digits of the float, and not those that were written. Not all exponents parse.
        _ if how != Conversion::Exact && from.is_floating() && to.is_decimal() => {
            match parse(&cast(array, &Utf8)?, to)? {
                (parsed, None) => (parsed, None),
                _ => cast_exactly(array, to)?,
            }
        }
        Conversion::Parse if from.is_string() && to.is_numeric() => {
            let text = cast(array, &Utf8)?;
            // A leading zero makes a label, which would merge with its number.
            let is_label = |text: Option<&str>| {
                matches!(text.map(|text| text.trim().as_bytes()), Some([b'0', b'0'..=b'9', ..]))
            };
            let (parsed, changed) = parse(&text, to)?;
            (parsed, text.as_string::<i32>().iter().position(is_label).into_iter().chain(changed).min())
        }
        _ if same_kind(from, to) => cast_exactly(array, to)?,
        Conversion::Parse if !from.is_nested() && !to.is_nested() && can_cast_types(&Utf8, to) => {
            parse(&cast(array, &Utf8)?, to)?
        }
        _ => return Err(Misfit { position: None, cause: format!("it is {from}, which cannot become {to}") }),
    };
    let Some(position) = changed else { return Ok(converted) };
    let value = array_value_to_string(array, position)?;
    let cause = match (from, to) {
        (Timestamp(_, Some(_)), Timestamp(_, None)) => "has a zone, but the table's times have none".into(),
        (Timestamp(_, None), Timestamp(_, Some(_))) => "has no zone, but the table's times have one".into(),
        _ => format!("is not a value of type {to}"),
    };
    Err(Misfit { position: Some(position), cause: format!("{value:?} {cause}") })
}

/// Converted values, and the position of the first that did not come through.
type Attempt = Result<(ArrayRef, Option<usize>), ArrowError>;

fn cast_all(array: &ArrayRef, to: &DataType) -> Attempt {
    let converted = cast(array, to)?;
    let lost = (converted.null_count() > array.null_count())
        .then(|| (0..array.len()).find(|&row| converted.is_null(row) && array.is_valid(row)));
    Ok((converted, lost.flatten()))
}

fn cast_exactly(array: &ArrayRef, to: &DataType) -> Attempt {
    let converted = cast(array, to)?;
    let changed = first_where(array, &cast(&converted, array.data_type())?, false)?;
    Ok((converted, changed))
}

/// The first value of `a` that `b` has in the same place if `is_same`, and otherwise the first that it has not.
fn first_where(a: &ArrayRef, b: &ArrayRef, is_same: bool) -> Result<Option<usize>, ArrowError> {
    let compare = make_comparator(a, b, SortOptions::default())?;
    Ok((0..a.len()).find(|&row| a.is_valid(row) && compare(row, row).is_eq() == is_same))
}

/// Arrow's parsers round in silence, so this parses as the finest type of the kind, and casts that exactly.
fn parse(text: &ArrayRef, to: &DataType) -> Attempt {
    let finest = match to {
        Date32 | Date64 | Timestamp(..) => return parse_times(text, to),
        Time32(_) | Time64(_) => Time64(TimeUnit::Nanosecond),
        Float16 | Float32 => return parse_short_floats(text, to),
        _ => digits(to).filter(|_| to.is_decimal()).map_or(to.clone(), |[before, _]| {
            Decimal256(DECIMAL256_MAX_PRECISION, (i16::from(DECIMAL256_MAX_PRECISION) - before.max(0)) as i8)
        }),
    };
    let (parsed, unread) = cast_all(text, &finest)?;
    let (converted, changed) = cast_exactly(&parsed, to)?;
    Ok((converted, unread.or(changed)))
}

/// No float is exactly 0.1, so one fits if it is the number's own value or is printed as the same number.
fn parse_short_floats(text: &ArrayRef, to: &DataType) -> Attempt {
    let (long, unread) = cast_all(text, &Float64)?;
    let short = cast(&long, to)?;
    let value = cast(&short, &Float64)?;
    let printed = cast(&cast(&short, &Utf8)?, &Float64)?;
    let [value, printed] = [value, printed].map(|back| make_comparator(&long, &back, SortOptions::default()));
    let value = value?;
    let printed = printed?;
    let changed = (0..long.len()).find(|&row| value(row, row).is_ne() && printed(row, row).is_ne());
    Ok((short, unread.or(changed)))
}

fn parse_times(text: &ArrayRef, to: &DataType) -> Attempt {
    // Nanoseconds reach only from 1677 to 2262.
    let reaches = cast_all(text, &Timestamp(TimeUnit::Nanosecond, None))?.1.is_none();
    let unit = if reaches { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
    let zone = if let Timestamp(_, zone) = to { zone.clone() } else { None };
    // A time has a zone of its own if it is the same instant wherever it is read.
    let [here, there] =
        ["+00:00", "+01:00"].map(|zone| cast(&cast(text, &Timestamp(unit, Some(zone.into())))?, &Int64));
    let other_kind = first_where(&here?, &there?, zone.is_none())?;
    let (parsed, unread) = cast_all(text, &Timestamp(unit, zone))?;
    let (converted, changed) = cast_exactly(&parsed, to)?;
    Ok((converted, unread.or(other_kind).or(changed)))
}
