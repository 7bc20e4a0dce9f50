//! Numbers as people write them: with either decimal mark, and with or without grouped thousands.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, UInt64Array};
use arrow::datatypes::DataType;

use super::Hints;
use crate::error::{Error, Result};
use crate::import::options::DecimalMark::{self, Comma, Point};

/// Integers beyond this are not all exact as floats.
const EXACT_FLOAT: i128 = 1 << 53;

/// What a number's spelling shows.
#[derive(Clone, Copy, Default)]
struct Spelling {
    fraction: bool,
    grouped: bool,
    /// It has an exponent, or is infinite or not a number. Labels look like that too, as `1e5` does.
    scientific: bool,
}

/// The spelling of a number with this decimal mark. Leading zeros and plus signs make a label, not a number.
fn spelling(text: &str, mark: DecimalMark) -> Option<Spelling> {
    let (point, group) = if mark == Point { ('.', ',') } else { (',', '.') };
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if is_digits(unsigned) {
        return (text == "0" || !unsigned.starts_with('0')).then(Spelling::default);
    }
    if ["nan", "inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(unsigned)) {
        return Some(Spelling { scientific: true, ..Spelling::default() });
    }
    let (number, exponent) = unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(n, e)| (n, Some(e)));
    let (whole, fraction) = number.split_once(point).map_or((number, None), |(w, f)| (w, Some(f)));
    let mut groups = whole.split(group);
    let (first, grouped) = (groups.next()?, whole.contains(group));
    let whole_fits = match first {
        "" => !grouped && fraction.is_some(),
        "0" => !grouped,
        _ => is_digits(first) && !first.starts_with('0') && (!grouped || first.len() <= 3),
    };
    let fits = whole_fits
        && groups.all(|digits| digits.len() == 3 && is_digits(digits))
        && fraction.is_none_or(is_digits)
        && exponent.is_none_or(|exponent| is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent)));
    fits.then_some(Spelling { fraction: fraction.is_some(), grouped, scientific: exponent.is_some() })
}

/// Whether text is a number with either decimal mark.
pub(in crate::import) fn is_number(text: &str) -> bool {
    [Point, Comma].into_iter().any(|mark| spelling(text.trim(), mark).is_some())
}

/// A number as Rust parses it.
fn plain(text: &str, mark: DecimalMark) -> Cow<'_, str> {
    match mark {
        Point if text.contains(',') => text.replace(',', "").into(),
        Comma if text.contains(['.', ',']) => text.replace('.', "").replace(',', ".").into(),
        _ => text.into(),
    }
}

/// A column's values under one decimal mark, while all of them are numbers.
#[derive(Clone, Copy, Default)]
struct Reading {
    seen: Spelling,
    /// The least and greatest of its integers, and zero.
    integers: (i128, i128),
}

impl Reading {
    fn add(mut self, text: &str, mark: DecimalMark) -> Option<Self> {
        let own = spelling(text, mark)?;
        self.seen.fraction |= own.fraction;
        self.seen.grouped |= own.grouped;
        self.seen.scientific |= own.scientific;
        if !own.fraction && !own.scientific {
            let value: i128 = plain(text, mark).parse().ok()?;
            self.integers = (self.integers.0.min(value), self.integers.1.max(value));
        } else if own.scientific && text.ends_with(|c: char| c.is_ascii_digit()) {
            plain(text, mark).parse::<f64>().ok().filter(|value| value.is_finite())?;
        }
        Some(self)
    }

    /// The type that holds every value exactly.
    fn data_type(self) -> Option<DataType> {
        let (least, greatest) = self.integers;
        match self.seen {
            Spelling { fraction: true, .. } => {
                (-EXACT_FLOAT <= least && greatest <= EXACT_FLOAT).then_some(DataType::Float64)
            }
            Spelling { scientific: true, .. } => None,
            _ if i64::try_from(least).and(i64::try_from(greatest)).is_ok() => Some(DataType::Int64),
            _ => u64::try_from(least).and(u64::try_from(greatest)).is_ok().then_some(DataType::UInt64),
        }
    }
}

#[derive(Clone)]
pub(super) struct NumberEvidence {
    point: Option<Reading>,
    comma: Option<Reading>,
    /// The first value that has a point or a comma.
    example: Option<String>,
}

impl NumberEvidence {
    pub(super) fn new(possible: bool) -> Self {
        let reading = possible.then(Reading::default);
        Self { point: reading, comma: reading, example: None }
    }

    pub(super) fn add(&mut self, text: &str) {
        self.point = self.point.and_then(|reading| reading.add(text, Point));
        self.comma = self.comma.and_then(|reading| reading.add(text, Comma));
        if self.example.is_none() && self.point.is_some() && text.contains(['.', ',']) {
            self.example = Some(text.to_owned());
        }
    }

    pub(super) fn proven_mark(&self) -> Option<DecimalMark> {
        match (self.point, self.comma) {
            (Some(reading), None) if reading.seen.fraction => Some(Point),
            (None, Some(reading)) if reading.seen.fraction => Some(Comma),
            _ => None,
        }
    }

    pub(super) fn decide(&self, hints: Hints) -> Result<Option<NumberType>> {
        let mark = match (self.point, self.comma, &self.example, hints.decimal) {
            (.., Some(mark)) if hints.decimal_is_given => mark,
            (Some(_), None, ..) | (Some(_), Some(_), None, _) => Point,
            // Points alone, as in 10.100.200.250, group thousands only in a file that has decimal commas.
            (None, Some(reading), _, hint) if reading.seen.fraction || hint == Some(Comma) => Comma,
            (None, ..) => return Ok(None),
            (Some(_), Some(_), Some(_), Some(mark)) => mark,
            (Some(reading), Some(_), Some(_), None)
                if !reading.seen.grouped && !hints.may_group_with_points =>
            {
                Point
            }
            (Some(_), Some(_), Some(example), None) => {
                return Err(Error::invalid(format_args!(
                    "{example:?} may have a fraction or grouped thousands; say which with --decimal point or --decimal comma, or keep it with --text"
                )));
            }
        };
        let reading = if mark == Point { self.point } else { self.comma };
        Ok(reading.and_then(Reading::data_type).map(|data_type| NumberType { mark, data_type }))
    }
}

#[derive(Clone)]
pub(in crate::import) struct NumberType {
    mark: DecimalMark,
    data_type: DataType,
}

impl NumberType {
    pub(super) fn data_type(&self) -> DataType {
        self.data_type.clone()
    }

    pub(super) fn parse<'a>(&self, values: impl Iterator<Item = Option<&'a str>>) -> ArrayRef {
        let values = values.map(|value| value.map(|text| plain(text, self.mark)));
        match self.data_type {
            DataType::Int64 => Arc::new(values.map(|text| text?.parse().ok()).collect::<Int64Array>()),
            DataType::UInt64 => Arc::new(values.map(|text| text?.parse().ok()).collect::<UInt64Array>()),
            _ => Arc::new(values.map(|text| text?.parse().ok()).collect::<Float64Array>()),
        }
    }
}
