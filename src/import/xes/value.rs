//! The types of XES attributes, and their values as arrays.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StringArray};
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{DateTime, Timelike, Utc};

use crate::error::{Error, Result};
use crate::import::changed;
use crate::import::text::iso_time;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum AttributeKind {
    Text,
    Integer,
    Float,
    Boolean,
    Date,
}

fn boolean(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 2]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_any(["true", "1"]) { Some(true) } else { is_any(["false", "0"]).then_some(false) }
}

/// An instant, and whether it has a zone. One without is taken as UTC.
fn date(text: &str) -> Option<(DateTime<Utc>, bool)> {
    // chrono would drop the digits after the ninth.
    let quick = DateTime::parse_from_rfc3339(text).ok().filter(|_| text.len() <= 29);
    quick.map(|at| (at.to_utc(), true)).or_else(|| iso_time(text))
}

/// What the values of one key have been.
#[derive(Clone, Default)]
pub(super) struct SeenValues {
    kind: Option<AttributeKind>,
    /// Whether it is text only because no other type holds all its values.
    pub(super) is_mixed: bool,
    /// Whether it has dates without a zone, and dates with one.
    pub(super) zones: [bool; 2],
    has_long_integer: bool,
    has_nanoseconds: bool,
    is_distant: bool,
}

impl SeenValues {
    pub(super) fn add(&mut self, kind: AttributeKind, text: &str) -> Result<()> {
        let text = text.trim();
        let fits = match kind {
            _ if text.is_empty() && kind != AttributeKind::Text => return Ok(()),
            AttributeKind::Text => Some(()),
            AttributeKind::Integer => {
                text.parse::<i64>().ok().map(|own| self.has_long_integer |= own.unsigned_abs() > 1 << 53)
            }
            AttributeKind::Float => text.parse::<f64>().ok().map(drop),
            AttributeKind::Boolean => boolean(text).map(drop),
            AttributeKind::Date => date(text).map(|(at, is_zoned)| {
                self.zones[usize::from(is_zoned)] = true;
                self.has_nanoseconds |= !at.nanosecond().is_multiple_of(1000);
                self.is_distant |= at.timestamp_nanos_opt().is_none();
            }),
        };
        let name = || format!("{kind:?}").to_lowercase();
        fits.ok_or_else(|| {
            Error::invalid(format_args!(
                "{text:?} is no {}; --null reads it as NULL, and --text keeps it",
                name()
            ))
        })?;
        let joined = match (self.kind.unwrap_or(kind), kind) {
            (AttributeKind::Integer | AttributeKind::Float, AttributeKind::Float)
            | (AttributeKind::Float, AttributeKind::Integer) => {
                (!self.has_long_integer).then_some(AttributeKind::Float)
            }
            (known, own) => (known == own && !(self.has_nanoseconds && self.is_distant)).then_some(own),
        };
        self.is_mixed |= joined.is_none();
        self.kind = Some(joined.unwrap_or(AttributeKind::Text));
        Ok(())
    }

    pub(super) fn data_type(&self) -> DataType {
        let unit = if self.has_nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        match self.kind {
            None => DataType::Null,
            Some(AttributeKind::Text) => DataType::Utf8,
            Some(AttributeKind::Integer) => DataType::Int64,
            Some(AttributeKind::Float) => DataType::Float64,
            Some(AttributeKind::Boolean) => DataType::Boolean,
            Some(AttributeKind::Date) => DataType::Timestamp(unit, Some("UTC".into())),
        }
    }
}

/// Parses values that gave this type. A blank one is NULL, unless it is text.
pub(super) fn parse(texts: StringArray, data_type: &DataType) -> Result<ArrayRef> {
    fn each<T: Copy, A: FromIterator<Option<T>>>(
        texts: &StringArray,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<A> {
        // A trace's value comes once for each of its events.
        let mut last = ("", None);
        let values = texts.iter().map(|text| match text.unwrap_or_default().trim() {
            "" => Ok(None),
            text if text == last.0 => Ok(last.1),
            text => {
                last = (text, Some(parse(text).ok_or_else(changed)?));
                Ok(last.1)
            }
        });
        values.collect()
    }
    Ok(match data_type {
        DataType::Int64 => Arc::new(each::<_, Int64Array>(&texts, |text| text.parse::<i64>().ok())?),
        DataType::Float64 => Arc::new(each::<_, Float64Array>(&texts, |text| text.parse::<f64>().ok())?),
        DataType::Boolean => Arc::new(each::<_, BooleanArray>(&texts, boolean)?),
        DataType::Timestamp(unit, _) => {
            let ticks = |(at, _): (DateTime<Utc>, _)| match unit {
                TimeUnit::Nanosecond => at.timestamp_nanos_opt(),
                _ => Some(at.timestamp_micros()),
            };
            cast(&each::<_, Int64Array>(&texts, |text| ticks(date(text)?))?, data_type)?
        }
        DataType::Null => arrow::array::new_null_array(data_type, texts.iter().len()),
        _ => Arc::new(texts),
    })
}
