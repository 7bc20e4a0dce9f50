//! Finds the one spelling that all the dates or times of a column have.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{DateTime, Timelike, Utc};

use super::TextHints;
use super::moment::{Moment, TimeSpelling};
use crate::error::Result;
use crate::import::options::DateOrder::{self, Dmy, Ymd};

/// A column's values in one spelling, while all of them have it.
#[derive(Clone)]
struct DateReading {
    spelling: TimeSpelling,
    /// Its earliest value, which is timed if any is, and its latest.
    range: Option<(Moment, DateTime<Utc>)>,
    nanoseconds: bool,
}

impl DateReading {
    fn add(&mut self, moment: Moment) -> bool {
        let (first, last) = self.range.get_or_insert((moment, moment.at));
        first.at = first.at.min(moment.at);
        *last = moment.at.max(*last);
        first.timed |= moment.timed;
        self.nanoseconds |= !moment.at.nanosecond().is_multiple_of(1000);
        let fits =
            !self.nanoseconds || first.at.timestamp_nanos_opt().and(last.timestamp_nanos_opt()).is_some();
        fits && (first.zoned, first.dated) == (moment.zoned, moment.dated)
    }

    fn span(&self) -> Option<chrono::TimeDelta> {
        self.range.map(|(first, last)| last - first.at)
    }

    fn date_type(&self) -> Option<DateType> {
        let (Moment { dated, timed, zoned, .. }, _) = self.range?;
        let unit = if self.nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        let data_type = match (dated, timed) {
            (true, true) => DataType::Timestamp(unit, zoned.then(|| "UTC".into())),
            (true, false) => DataType::Date32,
            (false, _) => DataType::Time64(unit),
        };
        Some(DateType { spelling: self.spelling.clone(), data_type })
    }
}

#[derive(Clone)]
pub(super) struct DateEvidence {
    readings: Vec<DateReading>,
    /// A value that is a different day in each of two spellings, and its line.
    ambiguous: Option<(String, usize)>,
}

/// What a column of dates comes to.
pub(super) enum DateVerdict {
    /// It has a note if another reading is possible, though unlikely.
    Read(DateType, Option<String>),
    /// Only a flag can settle what this says. Values that may be codes can stay text.
    Unsure {
        doubt: String,
        may_be_codes: bool,
    },
    NoDates,
}

impl DateEvidence {
    pub(super) fn new(spellings: impl Iterator<Item = TimeSpelling>) -> Self {
        let readings = spellings.map(|spelling| DateReading { spelling, range: None, nanoseconds: false });
        Self { readings: readings.collect(), ambiguous: None }
    }

    pub(super) fn is_possible(&self) -> bool {
        !self.readings.is_empty()
    }

    pub(super) fn add(&mut self, text: &str, line: usize) {
        let mut first = None;
        self.readings.retain_mut(|reading| {
            let Some(moment) = reading.spelling.parse(text) else { return false };
            if *first.get_or_insert(moment.at) != moment.at {
                self.ambiguous.get_or_insert_with(|| (text.to_owned(), line));
            }
            reading.add(moment)
        });
    }

    pub(super) fn proven_order(&self) -> Option<DateOrder> {
        let [only] = &self.readings[..] else { return None };
        // Dates with points say nothing of those with slashes, which another program may have written.
        only.spelling
            .order()
            .filter(|&order| order != Ymd && !only.spelling.has(".") && !only.spelling.may_be_a_code())
    }

    /// The readings, without a short year first unless that brings the dates closer together than all others do.
    fn likely(&self, order: Option<DateOrder>) -> Vec<&DateReading> {
        let is_year_first = |reading: &&DateReading| reading.spelling.order() == Some(Ymd);
        let others = self
            .readings
            .iter()
            .filter(|reading| !is_year_first(reading) && reading.spelling.order().is_some());
        let least = others.map(DateReading::span).min();
        let is_likely =
            |reading: &&DateReading| least.is_none_or(|least| order.is_none() && reading.span() < least);
        self.readings.iter().filter(|reading| !is_year_first(reading) || is_likely(reading)).collect()
    }

    pub(super) fn decide(&self, hints: TextHints) -> DateVerdict {
        let read = |reading: &DateReading, note| {
            reading.date_type().map_or(DateVerdict::NoDates, |own| DateVerdict::Read(own, note))
        };
        let in_order = |order: Option<DateOrder>| {
            self.readings.iter().find(|own| order.is_some() && own.spelling.order() == order)
        };
        let (Some((example, line)), [_, _, ..]) = (&self.ambiguous, &self.readings[..]) else {
            return self.readings.first().map_or(DateVerdict::NoDates, |only| read(only, None));
        };
        if let Some(reading) = in_order(hints.date_order).filter(|_| hints.date_order_is_given) {
            return read(reading, None);
        }
        let likely = self.likely(hints.date_order.filter(|_| !self.readings[0].spelling.has(".")));
        let has = |test: &dyn Fn(&TimeSpelling) -> bool| likely.iter().any(|reading| test(&reading.spelling));
        let is_year_first = has(&|own| own.order() == Some(Ymd));
        let is_clock = has(&|own| matches!(own, TimeSpelling::TimeOfDay));
        // Dates with points have the day first wherever they are written, so only a flag can say otherwise.
        let order = if has(&|own| own.has(".")) { Some(Dmy) } else { hints.date_order };
        let chosen = match likely[..] {
            [only] => Some(only),
            _ => in_order(order).filter(|_| !is_year_first && !hints.date_order_is_given),
        };
        let doubt = |doubt: &str| format!("line {line}: {example:?} {doubt}");
        if let Some(reading) = chosen {
            let note = match (is_clock, likely.len() < self.readings.len() && hints.date_order.is_none()) {
                (true, _) => {
                    Some("was read as a date, with the day first; see --date-order and --time-format")
                }
                (_, is_a_guess) => {
                    is_a_guess.then_some("was read with the year last; --date-order ymd puts it first")
                }
            };
            return read(reading, note.map(doubt));
        }
        let doubt = doubt(match (is_clock, in_order(Some(Ymd))) {
            (true, _) => "may be a date or a time of day; say which with --date-order or --time-format",
            (_, Some(_)) => {
                "may have the day, the month or the year first; say which with --date-order dmy, --date-order mdy or --date-order ymd"
            }
            _ => "may have the day or the month first; say which with --date-order dmy or --date-order mdy",
        });
        DateVerdict::Unsure { doubt, may_be_codes: has(&TimeSpelling::may_be_a_code) }
    }
}

#[derive(Clone)]
pub(in crate::import) struct DateType {
    spelling: TimeSpelling,
    pub(super) data_type: DataType,
}

impl DateType {
    pub(super) fn may_be_a_code(&self) -> bool {
        self.spelling.may_be_a_code()
    }

    pub(super) fn parse<'a>(&self, values: impl Iterator<Item = Option<&'a str>>) -> Result<ArrayRef> {
        let instants = values.map(|text| Some(self.spelling.parse(text?)?.at));
        let ticks: Int64Array = match self.data_type {
            DataType::Date32 => {
                let days = instants.map(|at| Some(at?.timestamp().div_euclid(86_400) as i32));
                return Ok(Arc::new(days.collect::<Date32Array>()));
            }
            DataType::Timestamp(TimeUnit::Nanosecond, _) | DataType::Time64(TimeUnit::Nanosecond) => {
                instants.map(|at| at?.timestamp_nanos_opt()).collect()
            }
            _ => instants.map(|at| Some(at?.timestamp_micros())).collect(),
        };
        Ok(cast(&ticks, &self.data_type)?)
    }
}
