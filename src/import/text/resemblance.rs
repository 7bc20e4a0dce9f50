//! Notices a column that stays text although most of its values are times or numbers.

use super::clock::split_digits;
use super::numbers::is_number;

/// What people write for a value that is missing.
const MARKERS: [&str; 14] =
    ["", "-", "--", ".", "?", "na", "n/a", "#n/a", "nan", "nat", "nil", "none", "null", "\\n"];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[derive(Clone, Copy, Eq, PartialEq)]
pub(in crate::import) enum ValueLook {
    Time,
    Number,
    Marker,
    Other,
}

impl ValueLook {
    /// What a value looks like, whether or not it can be read as that.
    pub(in crate::import) fn of(text: &str) -> Self {
        let has_digits = text.bytes().any(|byte| byte.is_ascii_digit());
        match text.trim() {
            text if MARKERS.iter().any(|marker| marker.eq_ignore_ascii_case(text)) => Self::Marker,
            text if has_digits && is_like_a_number(text) => Self::Number,
            text if has_digits && text.len() <= 80 && is_like_a_time(text) => Self::Time,
            _ => Self::Other,
        }
    }

    pub(in crate::import) fn is_typed(self) -> bool {
        matches!(self, Self::Time | Self::Number)
    }
}

/// Whether text is a number, perhaps with a currency's sign, a percent sign or spaces between its thousands.
fn is_like_a_number(text: &str) -> bool {
    let bare =
        text.replace(['$', '€', '£', '¥', '%', '\'', ' ', '\u{a0}', '\u{202f}'], "").replace('\u{2212}', "-");
    bare.parse::<f64>().is_ok() || is_number(&bare)
}

/// Whether text has few words, and a month's name, a clock or a date.
fn is_like_a_time(text: &str) -> bool {
    let words = Vec::from_iter(text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()));
    let numbers =
        Vec::from_iter(text.split(|c: char| !c.is_ascii_digit()).map(str::len).filter(|&len| len > 0));
    let is_month =
        |word: &&str| word.len() >= 3 && MONTHS.iter().any(|month| month.starts_with(&word.to_lowercase()));
    let is_time = |part: &str| {
        let lengths = |mark: char| Vec::from_iter(part.split(mark).map(|field| split_digits(field).0.len()));
        let is_date = |mark| matches!(lengths(mark)[..], [4, 1 | 2, 1 | 2] | [1 | 2, 1 | 2, 4]);
        matches!(lengths(':')[..], [1 | 2, 2] | [1 | 2, 2, 2])
            || matches!(lengths('h')[..], [1 | 2, 2])
            || matches!(lengths('-')[..], [1 | 2, 1 | 2, 2])
            || matches!(lengths('/')[..], [1 | 2, 1 | 2, 2] | [1 | 2, 1 | 2 | 4])
            || ['-', '/', '.'].into_iter().any(is_date)
    };
    match (&words[..], &numbers[..]) {
        ([half], [1 | 2]) if ["am", "pm"].iter().any(|own| own.eq_ignore_ascii_case(half)) => true,
        // A month in any language, a week, and the dates of East Asia.
        ([_], [1 | 2, 4, ..]) if text.starts_with(char::is_numeric) && text.contains(' ') => true,
        (["W"], [4, 1 | 2, ..]) | (["年" | "년", "月" | "월", ..], _) => true,
        (_, [1 | 2 | 4 | 6.., ..]) if words.len() <= 4 && words.iter().any(is_month) => true,
        _ => words.len() <= 3 && text.split([' ', 'T', '_']).any(is_time),
    }
}

/// How many values of a column have each look.
#[derive(Clone, Default)]
pub(super) struct Resemblance {
    counts: [u64; 4],
    /// For each look, the first value that had it once no type fitted, and its line.
    firsts: [Option<(usize, String)>; 4],
    /// The length of its values, while they are all digits of one length. Those sort as their numbers do.
    width: Option<Option<usize>>,
}

impl Resemblance {
    /// Counts a value that fits a type, as all before it did.
    pub(super) fn add_typed(&mut self, look: ValueLook, text: &str) {
        self.counts[look as usize] += 1;
        let own = (look == ValueLook::Number && split_digits(text).1.is_empty()).then_some(text.len());
        self.width = Some(own.filter(|_| self.width.is_none_or(|width| width == own)));
    }

    pub(super) fn add(&mut self, text: &str, line: usize) {
        let look = ValueLook::of(text);
        self.add_typed(look, text);
        self.firsts[look as usize].get_or_insert_with(|| (line, text.chars().take(80).collect()));
    }

    /// What most of its values are, apart from markers.
    pub(super) fn majority(&self) -> Option<ValueLook> {
        let [times, numbers, _, others] = self.counts;
        let is_padded = matches!(self.width, Some(Some(_)));
        (times + numbers > others && !is_padded).then_some(if times >= numbers {
            ValueLook::Time
        } else {
            ValueLook::Number
        })
    }

    pub(super) fn has_a_marker(&self) -> bool {
        self.counts[ValueLook::Marker as usize] > 0
    }

    /// The value that keeps it from being read as `look`, and what to do about that.
    pub(super) fn obstacle(&self, look: ValueLook) -> String {
        let kind = if look == ValueLook::Time { "time" } else { "number" };
        let first = |look| self.firsts[look as usize].as_ref();
        let unlike = if look == ValueLook::Time { ValueLook::Number } else { ValueLook::Time };
        if let Some((line, text)) = [ValueLook::Marker, ValueLook::Other, unlike].into_iter().find_map(first)
        {
            let advice =
                format!("--null {text:?} reads it as NULL, and --drop-lines {line} leaves its row out");
            return format!("line {line}: {text:?} is not a {kind}; {advice}");
        }
        let advice = match look {
            ValueLook::Time => {
                "--time-format gives its form, with any zone that is unknown or unclear as plain text"
            }
            _ => "a leading zero, a sign of a unit or another --decimal mark may be why",
        };
        match first(look) {
            Some((line, text)) => format!("line {line}: {text:?} cannot be read as a {kind}; {advice}"),
            None => format!("no one type holds all its {kind}s exactly"),
        }
    }
}
