//! Dates and times as people write them.

use std::sync::Arc;

use arrow::array::{ArrayRef, Date32Array, TimestampMicrosecondArray, TimestampNanosecondArray};
use arrow::datatypes::{DataType, TimeUnit};
use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveTime, Timelike, Utc};

use super::Hints;
use crate::error::{Error, Result};
use crate::import::options::DateOrder::{self, Dmy, Mdy};

/// Spellings of a date. Those with an order differ from a neighbour in nothing else.
const DATES: [(&str, Option<DateOrder>); 19] = [
    ("%Y-%m-%d", None),
    ("%Y/%m/%d", None),
    ("%Y.%m.%d", None),
    ("%d.%m.%Y", Some(Dmy)),
    ("%m.%d.%Y", Some(Mdy)),
    ("%d/%m/%Y", Some(Dmy)),
    ("%m/%d/%Y", Some(Mdy)),
    ("%d-%m-%Y", Some(Dmy)),
    ("%m-%d-%Y", Some(Mdy)),
    ("%d/%m/%y", Some(Dmy)),
    ("%m/%d/%y", Some(Mdy)),
    ("%d %B %Y", None),
    ("%d-%B-%Y", None),
    ("%d-%B-%y", None),
    ("%d/%B/%Y", None),
    ("%B %d, %Y", None),
    ("%B %d %Y", None),
    ("%A, %d %B %Y", None),
    ("%A, %B %d, %Y", None),
];
const TIMES: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
const UTC: &str = "UTC";

/// One value: its instant, whether it has a time of day, and whether it has a zone.
struct Moment {
    at: DateTime<Utc>,
    timed: bool,
    zoned: bool,
}

fn parse(text: &str, date: &str) -> Option<Moment> {
    let (day, rest) = NaiveDate::parse_and_remainder(text, date).ok()?;
    // chrono takes years of any length, which would make a date of 1-2-3.
    let short_year_fits =
        !date.ends_with("%y") || text[..text.len() - rest.len()].rsplit(['/', '-']).next()?.len() == 2;
    if !(1000..=9999).contains(&day.year()) || !short_year_fits {
        return None;
    }
    if rest.is_empty() {
        return Some(Moment { at: day.and_time(NaiveTime::MIN).and_utc(), timed: false, zoned: false });
    }
    let rest = rest.strip_prefix(['T', ' ', ',', ':'])?.trim_start();
    let formats = &TIMES[if rest.contains(['m', 'M']) { 0 } else { 2 }..];
    let (time, zone) = formats.iter().find_map(|format| NaiveTime::parse_and_remainder(rest, format).ok())?;
    let offset = match zone.trim_start() {
        "" | "Z" | "UTC" | "GMT" => FixedOffset::east_opt(0)?,
        hours if hours.len() == 3 => format!("{hours}:00").parse().ok()?,
        offset if offset.len() <= 6 => offset.parse().ok()?,
        _ => return None,
    };
    let at = day.and_time(time).and_local_timezone(offset).single()?.to_utc();
    Some(Moment { at, timed: true, zoned: !zone.is_empty() })
}

#[derive(Clone)]
pub(super) struct DateEvidence {
    /// The positions in [`DATES`] of the spellings that every value has.
    spellings: Vec<usize>,
    timed: bool,
    zoned: Option<bool>,
    nanoseconds: bool,
    /// Whether some value is too far from 1970 to count in nanoseconds.
    distant: bool,
    /// A value that is a different day in each of two spellings.
    ambiguous: Option<String>,
}

impl DateEvidence {
    pub(super) fn new() -> Self {
        Self {
            spellings: (0..DATES.len()).collect(),
            timed: false,
            zoned: None,
            nanoseconds: false,
            distant: false,
            ambiguous: None,
        }
    }

    pub(super) fn add(&mut self, text: &str) {
        let mut first = None;
        self.spellings.retain(|&spelling| {
            let Some(moment) = parse(text, DATES[spelling].0) else { return false };
            self.timed |= moment.timed;
            self.nanoseconds |= moment.at.nanosecond() % 1000 != 0;
            self.distant |= moment.at.timestamp_nanos_opt().is_none();
            if *first.get_or_insert(moment.at) != moment.at {
                self.ambiguous.get_or_insert_with(|| text.to_owned());
            }
            *self.zoned.get_or_insert(moment.zoned) == moment.zoned && !(self.nanoseconds && self.distant)
        });
    }

    pub(super) fn proven_order(&self) -> Option<DateOrder> {
        let [only] = self.spellings[..] else { return None };
        // Dates with points say nothing of those with slashes, which another program may have written.
        DATES[only].1.filter(|_| !DATES[only].0.contains('.'))
    }

    pub(super) fn decide(&self, hints: Hints) -> Result<Option<DateType>> {
        // Dates with points have the day first wherever they are written, so only a flag can say otherwise.
        let has_points = self.spellings.iter().any(|&at| DATES[at].0.contains('.'));
        let order = if has_points && !hints.date_order_is_given { Some(Dmy) } else { hints.date_order };
        let spelling = match (&self.spellings[..], &self.ambiguous) {
            ([], _) => return Ok(None),
            ([only], _) | ([only, ..], None) => only,
            (both, Some(example)) => both.iter().find(|&&spelling| DATES[spelling].1 == order).ok_or_else(|| {
                Error::invalid(format_args!(
                    "{example:?} may have the day or the month first; say which with --date-order dmy or --date-order mdy"
                ))
            })?,
        };
        let unit = if self.nanoseconds { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
        Ok(Some(DateType {
            spelling: DATES[*spelling].0,
            unit: self.timed.then_some(unit),
            zoned: self.zoned == Some(true),
        }))
    }
}

#[derive(Clone)]
pub(in crate::import) struct DateType {
    spelling: &'static str,
    /// `None` for dates without a time of day.
    unit: Option<TimeUnit>,
    zoned: bool,
}

impl DateType {
    pub(super) fn data_type(&self) -> DataType {
        self.unit.map_or(DataType::Date32, |unit| DataType::Timestamp(unit, self.zoned.then(|| UTC.into())))
    }

    pub(super) fn parse<'a>(&self, values: impl Iterator<Item = Option<&'a str>>) -> ArrayRef {
        let instants = values.map(|text| Some(parse(text?, self.spelling)?.at));
        let zone = self.zoned.then_some(UTC);
        match self.unit {
            None => Arc::new(
                instants.map(|at| Some(at?.timestamp().div_euclid(86_400) as i32)).collect::<Date32Array>(),
            ),
            Some(TimeUnit::Nanosecond) => Arc::new(
                instants
                    .map(|at| at?.timestamp_nanos_opt())
                    .collect::<TimestampNanosecondArray>()
                    .with_timezone_opt(zone),
            ),
            Some(_) => Arc::new(
                instants
                    .map(|at| Some(at?.timestamp_micros()))
                    .collect::<TimestampMicrosecondArray>()
                    .with_timezone_opt(zone),
            ),
        }
    }
}
