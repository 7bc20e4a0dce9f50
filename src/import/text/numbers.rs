//! Numbers as people write them: with either decimal mark, and with or without grouped thousands.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, Decimal128Array, Float64Array, Int64Array, UInt64Array};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};

use super::TextHints;
use super::merges::Merges;
use crate::error::{Error, Result};
use crate::import::options::DecimalMark::{self, Comma, Point};

/// Integers beyond this are not all exact as floats.
const EXACT_FLOAT: i128 = 1 << 53;
/// Every number of this many digits comes back from a float.
const FLOAT_DIGITS: usize = 15;
/// A decimal has room for this many digits before its point if it can, so that later files fit it.
const WHOLE_DIGITS: i64 = 19;

/// What a number's spelling shows.
#[derive(Clone, Copy, Default)]
struct NumberSpelling {
    fraction: bool,
    grouped: bool,
    /// It has an exponent without a sign, or is infinite or not a number. Labels look like that too, as `1e5` does.
    doubtful: bool,
    /// It has an exponent, or is infinite or not a number.
    scientific: bool,
}

/// The digits of a finite number, without zeros at either end, and how many places come before its point.
#[derive(PartialEq)]
struct Digits(String, i64);

impl Digits {
    /// Takes a number as Rust parses it.
    fn of(number: &str) -> Option<Self> {
        let (number, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
        let (whole, fraction) =
            number.trim_start_matches('-').split_once('.').unwrap_or((number.trim_start_matches('-'), ""));
        let all = [whole, fraction].concat();
        let digits = all.trim_start_matches('0');
        let before =
            whole.len() as i64 - (all.len() - digits.len()) as i64 + i64::from(exponent.parse::<i32>().ok()?);
        let digits = digits.trim_end_matches('0');
        digits
            .bytes()
            .all(|byte| byte.is_ascii_digit())
            .then(|| Self(digits.to_owned(), if digits.is_empty() { 0 } else { before }))
    }

    fn places(&self) -> [i64; 2] {
        [self.1, self.0.len() as i64 - self.1]
    }

    /// Whether a float has these very digits, when it is written with as many.
    fn are_those_of(&self, float: f64) -> bool {
        Self::of(&format!("{float:.*e}", self.0.len().clamp(1, 800) - 1)).as_ref() == Some(self)
    }
}

/// A number in units of its last place, if it has `scale` places.
fn scaled(number: &str, scale: i8) -> Option<i128> {
    let digits = Digits::of(number)?;
    let zeros = u32::try_from(i64::from(scale) - digits.places()[1]).ok()?;
    let value = if digits.0.is_empty() {
        0
    } else {
        digits.0.parse::<i128>().ok()?.checked_mul(10i128.checked_pow(zeros)?)?
    };
    Some(if number.starts_with('-') { -value } else { value })
}

/// Whether text is one or more digits, and nothing else.
pub(in crate::import) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The spelling of a number with this decimal mark. Leading zeros and plus signs make a label, not a number.
fn spelling(text: &str, mark: DecimalMark) -> Option<NumberSpelling> {
    let (point, group) = if mark == Point { ('.', ',') } else { (',', '.') };
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if is_digits(unsigned) {
        return (text == "0" || !unsigned.starts_with('0')).then(NumberSpelling::default);
    }
    if ["nan", "inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(unsigned)) {
        return Some(NumberSpelling { doubtful: true, scientific: true, ..NumberSpelling::default() });
    }
    let (number, exponent) = unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(n, e)| (n, Some(e)));
    let (whole, fraction) = number.split_once(point).map_or((number, None), |(w, f)| (w, Some(f)));
    let mut groups = whole.split(group);
    let first = groups.next()?;
    let grouped = whole.contains(group);
    let whole_fits = match first {
        "" => !grouped && fraction.is_some(),
        "0" => !grouped,
        _ => is_digits(first) && !first.starts_with('0') && (!grouped || first.len() <= 3),
    };
    let fits = whole_fits
        && groups.all(|digits| digits.len() == 3 && is_digits(digits))
        && fraction.is_none_or(is_digits)
        && exponent.is_none_or(|exponent| is_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent)));
    let doubtful = exponent.is_some_and(is_digits);
    fits.then_some(NumberSpelling {
        fraction: fraction.is_some(),
        grouped,
        doubtful,
        scientific: exponent.is_some(),
    })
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
#[derive(Clone, Default)]
struct NumberReading {
    seen: NumberSpelling,
    /// The least and greatest of its integers, and zero.
    integers: (i128, i128),
    /// The most places that any other value has before its point, and after it.
    places: [i64; 2],
    has_infinity: bool,
    /// Whether a float would change the digits of a value that is not spelled as an integer.
    outgrows_floats: bool,
    merges: Merges,
    sum: f64,
}

impl NumberReading {
    fn add(&mut self, text: &str, mark: DecimalMark, is_json: bool, line: usize) -> Option<()> {
        let own = match spelling(text, mark) {
            // JSON's numbers are no labels, and those that are not plain integers are floats.
            Some(own) if is_json && own.scientific => NumberSpelling { fraction: true, ..own },
            None if is_json && text == "-0" => NumberSpelling { fraction: true, ..NumberSpelling::default() },
            own => own?,
        };
        self.seen.fraction |= own.fraction;
        self.seen.grouped |= own.grouped;
        self.seen.doubtful |= own.doubtful;
        self.seen.scientific |= own.scientific;
        let number = plain(text, mark);
        if !own.fraction && !own.scientific {
            let value: i128 = number.parse().ok()?;
            self.integers = (self.integers.0.min(value), self.integers.1.max(value));
            self.sum += value as f64;
            self.merges.add((value.abs() <= EXACT_FLOAT).then_some(value as f64), text, line);
            return Some(());
        }
        let float = number.parse::<f64>().ok()?;
        let mut is_exact = true;
        let places = match number.split_once('.') {
            _ if !number.ends_with(|c: char| c.is_ascii_digit()) => {
                self.has_infinity = true;
                return Some(());
            }
            Some((whole, fraction)) if !own.scientific && number.len() <= FLOAT_DIGITS + 1 => {
                [whole.len() as i64, fraction.len() as i64]
            }
            _ => {
                let digits = Digits::of(&number)?;
                is_exact = digits.are_those_of(float);
                // A decimal keeps the zeros that end a fraction, so that its type does not depend on them.
                let typed = number
                    .split_once('.')
                    .filter(|_| !own.scientific)
                    .map_or(0, |(_, fraction)| fraction.len());
                [digits.places()[0], digits.places()[1].max(typed as i64)]
            }
        };
        self.places = [0, 1].map(|side| self.places[side].max(places[side]));
        self.sum += float;
        self.outgrows_floats |= !is_exact;
        self.merges.add(is_exact.then_some(float), text, line);
        Some(())
    }

    /// The type that holds every value exactly. Only a `key` gets a decimal for the sake of long integers.
    fn data_type(&self, is_key: bool) -> Option<DataType> {
        let (least, greatest) = self.integers;
        let [before, after] = self.places;
        let longest = least.unsigned_abs().max(greatest.unsigned_abs());
        let is_whole = !self.seen.fraction && after <= 0 && before < WHOLE_DIGITS;
        match self.seen {
            NumberSpelling { fraction: false, doubtful: true, .. } => None,
            _ if is_whole && i64::try_from(least).and(i64::try_from(greatest)).is_ok() => {
                Some(DataType::Int64)
            }
            NumberSpelling { scientific: false, .. }
                if is_whole && least == 0 && u64::try_from(greatest).is_ok() =>
            {
                Some(DataType::UInt64)
            }
            _ if !is_whole && !self.outgrows_floats && longest <= EXACT_FLOAT as u128 => {
                Some(DataType::Float64)
            }
            _ => {
                let before = before.max(longest.to_string().len() as i64);
                let most = DECIMAL128_MAX_PRECISION.into();
                let fits = (is_key || self.outgrows_floats) && !self.has_infinity && before + after <= most;
                fits.then(|| {
                    DataType::Decimal128((before.max(WHOLE_DIGITS) + after).min(most) as u8, after as i8)
                })
            }
        }
    }
}

#[derive(Clone)]
pub(super) struct NumberEvidence {
    point: Option<NumberReading>,
    comma: Option<NumberReading>,
    is_json: bool,
    /// The first value that has a point or a comma.
    example: Option<String>,
}

impl NumberEvidence {
    /// Evidence for a CSV column, which remembers the spellings of up to `room` values.
    pub(super) fn new(room: usize) -> Self {
        let reading = Some(NumberReading { merges: Merges::new(room), ..NumberReading::default() });
        Self { point: reading.clone(), comma: reading, is_json: false, example: None }
    }

    pub(super) fn of_json() -> Self {
        Self { comma: None, is_json: true, ..Self::new(0) }
    }

    pub(super) fn rule_out(&mut self) {
        self.point = None;
        self.comma = None;
    }

    pub(super) fn is_possible(&self) -> bool {
        self.point.is_some() || self.comma.is_some()
    }

    pub(super) fn add(&mut self, text: &str, line: usize) {
        for (reading, mark) in [(&mut self.point, Point), (&mut self.comma, Comma)] {
            reading.take_if(|reading| reading.add(text, mark, self.is_json, line).is_none());
        }
        if self.example.is_none() && self.point.is_some() && text.contains(['.', ',']) {
            self.example = Some(text.to_owned());
        }
    }

    /// Whether its sum is twice this number, which is not zero.
    pub(super) fn is_twice(&self, number: &str) -> bool {
        [(&self.point, Point), (&self.comma, Comma)].into_iter().any(|(reading, mark)| {
            let both = reading.as_ref().zip(plain(number, mark).parse::<f64>().ok());
            both.is_some_and(|(reading, number)| (reading.sum - 2.0 * number).abs() < 1e-6 * number.abs())
        })
    }

    pub(super) fn proven_mark(&self) -> Option<DecimalMark> {
        match (&self.point, &self.comma) {
            (Some(reading), None) if reading.seen.fraction => Some(Point),
            (None, Some(reading)) if reading.seen.fraction => Some(Comma),
            _ => None,
        }
    }

    pub(super) fn decide(&self, hints: TextHints, is_key: bool) -> Result<Option<NumberType>> {
        let mark = match (&self.point, &self.comma, &self.example, hints.decimal) {
            _ if self.is_json => Point,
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
        let reading = if mark == Point { &self.point } else { &self.comma };
        Ok(reading.as_ref().and_then(|reading| {
            Some(NumberType { mark, data_type: reading.data_type(is_key)?, merge: reading.merges.first() })
        }))
    }
}

#[derive(Clone)]
pub(in crate::import) struct NumberType {
    mark: DecimalMark,
    pub(super) data_type: DataType,
    /// Says where two spellings are one number, if any are.
    pub(super) merge: Option<String>,
}

impl NumberType {
    pub(super) fn parse<'a>(&self, values: impl Iterator<Item = Option<&'a str>>) -> Result<ArrayRef> {
        let values = values.map(|value| value.map(|text| plain(text, self.mark)));
        let integer = |text: Cow<'_, str>| text.parse().ok().or_else(|| scaled(&text, 0)?.try_into().ok());
        Ok(match self.data_type {
            DataType::Int64 => Arc::new(values.map(|text| integer(text?)).collect::<Int64Array>()),
            DataType::UInt64 => Arc::new(values.map(|text| text?.parse().ok()).collect::<UInt64Array>()),
            DataType::Decimal128(precision, scale) => {
                let decimals: Decimal128Array = values.map(|text| scaled(&text?, scale)).collect();
                Arc::new(decimals.with_precision_and_scale(precision, scale)?)
            }
            _ => Arc::new(values.map(|text| text?.parse().ok()).collect::<Float64Array>()),
        })
    }
}
