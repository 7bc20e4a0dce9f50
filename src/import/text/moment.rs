//! Reads one date or time, in a known spelling or in a format that the user gives.

use std::borrow::Cow;
use std::sync::Arc;

use chrono::format::{Item, Parsed, StrftimeItems, parse_and_remainder};
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, Utc};

use super::clock::{in_zone, nanoseconds, split_digits, time_of_day};
use crate::import::options::DateOrder::{self, Dmy, Mdy, Ymd};

/// The year of a format that has none. It is a leap year, so every day is in it.
pub(super) const ASSUMED_YEAR: i32 = 2000;

/// Spellings of a date. Those with an order differ from a neighbour in nothing else.
const DATES: [(&str, Option<DateOrder>); 32] = [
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
    ("%y/%m/%d", Some(Ymd)),
    ("%d-%m-%y", Some(Dmy)),
    ("%m-%d-%y", Some(Mdy)),
    ("%y-%m-%d", Some(Ymd)),
    ("%d.%m.%y", Some(Dmy)),
    ("%m.%d.%y", Some(Mdy)),
    ("%y.%m.%d", Some(Ymd)),
    ("%d %B %Y", None),
    ("%d %B %y", None),
    ("%d-%B-%Y", None),
    ("%d-%B-%y", None),
    ("%d/%B/%Y", None),
    ("%d/%B/%y", None),
    ("%Y-%B-%d", None),
    ("%B %d, %Y", None),
    ("%B %d, %y", None),
    ("%B %d %Y", None),
    ("%A, %d %B %Y", None),
    ("%A %d %B %Y", None),
    ("%A, %B %d, %Y", None),
    ("%A %B %d %Y", None),
];

/// One value. A time of day is on the first day of 1970.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) at: DateTime<Utc>,
    pub(super) dated: bool,
    pub(super) timed: bool,
    pub(super) zoned: bool,
}

#[derive(Clone)]
pub(super) enum TimeSpelling {
    /// A date in this format, and then perhaps a time of day and a zone.
    Date(&'static str, Option<DateOrder>),
    TimeOfDay,
    /// The first of these formats that fits.
    Given(Arc<[TimeFormat]>),
}

impl TimeSpelling {
    pub(super) fn known() -> impl Iterator<Item = Self> {
        DATES.into_iter().map(|(format, order)| Self::Date(format, order)).chain([Self::TimeOfDay])
    }

    pub(super) fn order(&self) -> Option<DateOrder> {
        if let Self::Date(_, order) = self { *order } else { None }
    }

    pub(super) fn has(&self, part: &str) -> bool {
        matches!(self, Self::Date(format, _) if format.contains(part))
    }

    /// Whether codes are often spelled so too, as in 10-11-12.
    pub(super) fn may_be_a_code(&self) -> bool {
        matches!(self, Self::TimeOfDay) || self.has("%y") && self.order().is_some() && !self.has("/")
    }

    pub(super) fn parse(&self, text: &str) -> Option<Moment> {
        match self {
            Self::Date(format, _) => self.date(&with_year_before_time(text), format),
            Self::TimeOfDay => {
                // With one point it is a number.
                let is_clock =
                    text.contains(':') || text.matches('.').count() > 1 && split_digits(text).0.len() == 2;
                let (time, _) = time_of_day(text, 2).filter(|(_, rest)| is_clock && rest.is_empty())?;
                Some(Moment {
                    at: NaiveDate::default().and_time(time).and_utc(),
                    dated: false,
                    timed: true,
                    zoned: false,
                })
            }
            Self::Given(formats) => formats.iter().find_map(|format| format.parse(text)),
        }
    }

    fn date(&self, text: &str, format: &str) -> Option<Moment> {
        let (day, rest) = NaiveDate::parse_and_remainder(text, format).ok()?;
        // chrono takes years of any length, which would make a date of 1-2-3.
        let date = &text[..text.len() - rest.len()];
        let mut numbers = date.split(|c: char| !c.is_ascii_digit());
        let short_year = if format.starts_with("%y") { numbers.next() } else { numbers.next_back() };
        let short_year_fits = !self.has("%y") || short_year?.len() == 2;
        let is_a_code = self.may_be_a_code() && rest.is_empty() && date.len() < 8;
        if !(1000..=9999).contains(&day.year()) || !short_year_fits || is_a_code {
            return None;
        }
        if rest.is_empty() {
            return Some(Moment {
                at: day.and_time(NaiveTime::MIN).and_utc(),
                dated: true,
                timed: false,
                zoned: false,
            });
        }
        let rest = rest.strip_prefix(" at ").or_else(|| rest.strip_prefix(['T', ' ', ',', ':', '-', '_']))?;
        let (time, zone) = time_of_day(rest.trim_start(), 1)?;
        let time = day.and_time(time);
        let zone = zone.trim_start();
        let at = if zone.is_empty() { time.and_utc() } else { in_zone(time, zone)? };
        Some(Moment { at, dated: true, timed: true, zoned: !zone.is_empty() })
    }
}

/// The instant of a time whose date is as in ISO 8601, and whether it has a zone. One without is taken as UTC.
pub(in crate::import) fn iso_time(text: &str) -> Option<(DateTime<Utc>, bool)> {
    TimeSpelling::Date(DATES[0].0, None).parse(text).map(|moment| (moment.at, moment.zoned))
}

/// Moves a last year to its date, as in ctime's `Mon Jan  1 09:00:00 2024`.
fn with_year_before_time(text: &str) -> Cow<'_, str> {
    let moved = || {
        let (rest, year) =
            text.rsplit_once(' ').filter(|(_, year)| split_digits(year) == (year, "") && year.len() == 4)?;
        let (date, time) = rest.split_at(rest[..rest.find(':')?].rfind(' ')?);
        Some(format!("{date} {year}{time}"))
    };
    text.starts_with(char::is_alphabetic).then(moved).flatten().map_or(text.into(), Cow::Owned)
}

/// A format in strftime's notation.
#[derive(Clone, Debug)]
pub(in crate::import) struct TimeFormat(Vec<FormatPart>);

#[derive(Clone, Debug)]
enum FormatPart {
    Plain(String),
    /// `%f`, which chrono would take for a count of nanoseconds.
    Fraction,
    /// `%Z` and `%z`. chrono would skip a name.
    Zone,
}

impl TimeFormat {
    pub(in crate::import) fn new(format: &str) -> Result<Self, &'static str> {
        if !format.contains('%') || StrftimeItems::new(format).any(|item| item == Item::Error) {
            return Err("it must be in strftime's notation, such as '%d.%m.%Y %H:%M'");
        }
        let mut parts = Vec::new();
        let mut plain = String::new();
        let mut characters = format.chars();
        while let Some(first) = characters.next() {
            match (first == '%').then(|| characters.next()).flatten() {
                Some(own @ ('f' | 'z' | 'Z')) => parts.extend([
                    FormatPart::Plain(std::mem::take(&mut plain)),
                    if own == 'f' { FormatPart::Fraction } else { FormatPart::Zone },
                ]),
                second => plain.extend([first].into_iter().chain(second)),
            }
        }
        parts.push(FormatPart::Plain(plain));
        Ok(Self(parts))
    }

    /// Whether it has a month but no year.
    pub(super) fn lacks_a_year(&self) -> bool {
        let has = |letters: &str| {
            let mut plain = self
                .0
                .iter()
                .filter_map(|part| if let FormatPart::Plain(plain) = part { Some(plain) } else { None });
            plain.any(|plain| letters.chars().any(|letter| plain.contains(&format!("%{letter}"))))
        };
        has("mbBhj") && !has("YyGg")
    }

    fn parse(&self, mut text: &str) -> Option<Moment> {
        let mut parsed = Parsed::new();
        let mut zone = None;
        for part in &self.0 {
            text = match part {
                FormatPart::Plain(format) => {
                    parse_and_remainder(&mut parsed, text, StrftimeItems::new(format)).ok()?
                }
                FormatPart::Fraction => {
                    let (digits, rest) = split_digits(text);
                    parsed.set_nanosecond(nanoseconds(digits)?.into()).ok().map(|()| rest)?
                }
                FormatPart::Zone => {
                    let (own, rest) = text.split_at(text.find([' ', ']', ')', ',']).unwrap_or(text.len()));
                    zone.get_or_insert(own);
                    rest
                }
            };
        }
        let has_year = parsed
            .year()
            .or(parsed.year_mod_100())
            .or(parsed.isoyear())
            .or(parsed.isoyear_mod_100())
            .is_some();
        let is_epoch = parsed.timestamp().is_some();
        let has_day = parsed.day().or(parsed.ordinal()).is_some();
        let dated = is_epoch || has_year || has_day || parsed.month().is_some();
        let timed = is_epoch || parsed.hour_mod_12().or(parsed.minute()).is_some();
        if !is_epoch {
            // A field that the text has given stays as it is.
            if !has_year {
                _ = parsed.set_year(if dated { ASSUMED_YEAR } else { 1970 }.into());
            }
            if !has_day && parsed.weekday().is_none() {
                _ = (parsed.set_month(1), parsed.set_day(1));
            }
            if parsed.hour_mod_12().is_none() {
                _ = parsed.set_hour(0);
            }
            _ = parsed.set_minute(0);
        }
        let time =
            parsed.to_naive_datetime_with_offset(0).ok().filter(|_| text.is_empty() && (dated || timed))?;
        let at = match (zone, parsed.to_fixed_offset()) {
            _ if is_epoch => time.and_utc(),
            (_, Ok(offset)) => time.and_local_timezone(offset).single()?.to_utc(),
            (Some(zone), _) => in_zone(time, zone)?,
            (None, _) => time.and_utc(),
        };
        let zoned = is_epoch || zone.is_some() || parsed.offset().is_some();
        (dated || !zoned).then_some(Moment { at, dated, timed: timed || zoned, zoned })
    }
}
