//! Times of day and zones as people write them.

use arrow::array::timezone::Tz;
use chrono::{DateTime, FixedOffset, NaiveDateTime, NaiveTime, Utc};

/// Short names that have one meaning, with their offsets in minutes. CST, CDT, IST and BST each have several.
const ZONES: [(&str, i32); 29] = [
    ("Z", 0),
    ("UT", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 60),
    ("CET", 60),
    ("CEST", 120),
    ("EET", 120),
    ("EEST", 180),
    ("MSK", 180),
    ("HKT", 480),
    ("SGT", 480),
    ("AWST", 480),
    ("JST", 540),
    ("KST", 540),
    ("ACST", 570),
    ("ACDT", 630),
    ("AEST", 600),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("EST", -300),
    ("EDT", -240),
    ("MST", -420),
    ("MDT", -360),
    ("PST", -480),
    ("PDT", -420),
    ("HST", -600),
];

/// The digits that a text starts with, and the rest.
pub(super) fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// The digits of a fraction of a second as nanoseconds, unless that would drop any.
pub(super) fn nanoseconds(digits: &str) -> Option<u32> {
    let (kept, dropped) = digits.split_at(digits.len().min(9));
    let value = kept.parse::<u32>().ok()? * 10u32.pow(9 - kept.len() as u32);
    dropped.bytes().all(|digit| digit == b'0').then_some(value)
}

/// The time of day that a text starts with, and the rest. Minutes and seconds have at least `least_digits`.
pub(super) fn time_of_day(text: &str, least_digits: usize) -> Option<(NaiveTime, &str)> {
    fn field(text: &str, least_digits: usize) -> Option<(u32, &str)> {
        let (digits, rest) = split_digits(text);
        (least_digits..=2).contains(&digits.len()).then(|| Some((digits.parse().ok()?, rest)))?
    }
    let (mut hour, rest) = field(text, 1)?;
    let mark = rest.chars().next().filter(|mark| [':', '.'].contains(mark))?;
    let least_digits = if mark == '.' { 2 } else { least_digits };
    let (minute, mut rest) = field(&rest[1..], least_digits)?;
    let mut second = 0;
    let mut fraction = 0;
    if let Some(after) = rest.strip_prefix(mark) {
        (second, rest) = field(after, least_digits)?;
        if let Some((digits, after)) = rest.strip_prefix(['.', ',']).map(split_digits) {
            fraction = nanoseconds(digits)?;
            rest = after;
        }
    }
    if let Some((half, after)) = rest.trim_start().split_at_checked(2)
        && let Some(half) = ["am", "pm"].iter().position(|own| own.eq_ignore_ascii_case(half))
        && !after.starts_with(char::is_alphabetic)
    {
        hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as u32)?;
        rest = after;
    }
    // chrono counts a leap second as a long 59th.
    let leap = u32::from(second == 60);
    Some((NaiveTime::from_hms_nano_opt(hour, minute, second - leap, fraction + leap * 1_000_000_000)?, rest))
}

/// The instant of a time in a zone, which is an offset, a name, or an offset and then any name.
pub(super) fn in_zone(time: NaiveDateTime, zone: &str) -> Option<DateTime<Utc>> {
    let named = |zone: &str| ZONES.iter().find(|(name, _)| *name == zone).map(|(_, minutes)| 60 * minutes);
    let (first, name) = zone.split_at(zone.find([' ', '[']).unwrap_or(zone.len()));
    let signed = ["UTC", "GMT"].iter().find_map(|name| first.strip_prefix(name)).unwrap_or(first);
    let seconds = match named(zone).or_else(|| offset(signed).filter(|_| is_a_name(name))) {
        Some(seconds) => seconds,
        // A time that clocks skip or repeat has no one instant.
        None if zone.contains('/') => {
            return Some(time.and_local_timezone(zone.parse::<Tz>().ok()?).single()?.to_utc());
        }
        None => return None,
    };
    Some(time.and_local_timezone(FixedOffset::east_opt(seconds)?).single()?.to_utc())
}

fn is_a_name(text: &str) -> bool {
    let text = text.trim();
    text.bytes().all(|byte| byte.is_ascii_uppercase())
        || text.starts_with(['(', '[']) && text.ends_with([')', ']'])
}

/// The seconds of an offset such as `+1`, `-0530` or `+05:30`.
fn offset(text: &str) -> Option<i32> {
    let (digits, rest) = split_digits(text.strip_prefix(['+', '-'])?);
    let (hours, minutes) = match (digits.len(), rest.strip_prefix(':').map(split_digits)) {
        (1 | 2, Some((minutes, ""))) if minutes.len() == 2 => (digits, minutes),
        (1 | 2, None) if rest.is_empty() => (digits, "0"),
        (4, None) if rest.is_empty() => digits.split_at(2),
        _ => return None,
    };
    let minutes =
        60 * hours.parse::<i32>().ok()? + minutes.parse::<i32>().ok().filter(|&minutes| minutes < 60)?;
    Some(if text.starts_with('-') { -60 * minutes } else { 60 * minutes })
}
