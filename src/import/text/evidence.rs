//! Finds the type that the text of a column stands for.

use super::dates::{DateEvidence, DateVerdict};
use super::moment::{ASSUMED_YEAR, TimeFormat, TimeSpelling};
use super::numbers::NumberEvidence;
use super::resemblance::{Resemblance, ValueLook};
use super::{TextHints, TextType};
use crate::error::{Error, Result};
use crate::import::options::{ColumnRole, DateOrder, DecimalMark, ImportOptions};

/// The spellings of false and true. A column must keep to one, or it is text.
const BOOLEANS: [[&str; 2]; 3] = [["false", "true"], ["False", "True"], ["FALSE", "TRUE"]];
/// How many values of a column of text are looked at for times and numbers, unless rows are sorted by it.
const LOOKED_AT: u64 = 1000;
/// The most numbers whose spellings a whole table remembers, and the most for one column.
const SPELLINGS: [usize; 2] = [1 << 20, 1 << 16];

/// What every value of a column so far could be. A type stays possible only while every value fits it, so
/// no value is ever changed to fit a type.
#[derive(Clone)]
pub(in crate::import) struct Evidence {
    role: ColumnRole,
    values: u64,
    /// The length of its shortest value, and of its longest.
    lengths: (usize, usize),
    booleans: [bool; BOOLEANS.len()],
    numbers: NumberEvidence,
    dates: DateEvidence,
    given: Option<FormatEvidence>,
    resemblance: Resemblance,
    /// The values since no type fitted.
    untyped: u64,
}

/// How a column fares with the formats of `--time-format`.
#[derive(Clone)]
struct FormatEvidence {
    spelling: TimeSpelling,
    dates: DateEvidence,
    lacks_a_year: bool,
    hits: u64,
    first_miss: Option<(usize, String)>,
}

impl Evidence {
    /// Evidence for a column of a CSV file that has `width` of them.
    pub(in crate::import) fn new(options: &ImportOptions, name: &str, width: usize) -> Self {
        let given = (!options.time_formats.is_empty()).then(|| {
            let spelling = TimeSpelling::Given(options.time_formats[..].into());
            let lacks_a_year = options.time_formats.iter().any(TimeFormat::lacks_a_year);
            FormatEvidence {
                dates: DateEvidence::new([spelling.clone()].into_iter()),
                spelling,
                lacks_a_year,
                hits: 0,
                first_miss: None,
            }
        });
        Self {
            role: options.role_of(name),
            values: 0,
            lengths: (usize::MAX, 0),
            booleans: [true; _],
            numbers: NumberEvidence::new(SPELLINGS[1].min(SPELLINGS[0] / width.max(1))),
            dates: DateEvidence::new(TimeSpelling::known()),
            given,
            resemblance: Resemblance::default(),
            untyped: 0,
        }
    }

    /// Evidence for a column of JSON values.
    pub(in crate::import) fn of_json(options: &ImportOptions, name: &str) -> Self {
        Self { numbers: NumberEvidence::of_json(), ..Self::new(options, name, 1) }
    }

    /// Evidence for JSON values within a column, whose strings are never dates.
    pub(in crate::import) fn of_nested_json() -> Self {
        let dates = DateEvidence::new(std::iter::empty());
        Self { dates, untyped: LOOKED_AT, ..Self::of_json(&ImportOptions::default(), "") }
    }

    /// Adds a JSON string, which is no boolean, and is a number only where rows are sorted by it.
    pub(in crate::import) fn add_string(&mut self, value: &str, line: usize) {
        self.booleans = [false; _];
        if !self.role.is_key {
            self.numbers.rule_out();
        }
        self.add(value, line);
    }

    pub(in crate::import) fn add(&mut self, value: &str, line: usize) {
        let value = value.trim();
        self.values += 1;
        self.lengths = (self.lengths.0.min(value.len()), self.lengths.1.max(value.len()));
        self.booleans
            .iter_mut()
            .zip(BOOLEANS)
            .for_each(|(fits, words)| *fits = *fits && words.contains(&value));
        self.numbers.add(value, line);
        self.dates.add(value, line);
        if let Some(given) = self.given.as_mut().filter(|given| given.hits > 0 || self.values <= LOOKED_AT) {
            given.dates.add(value, line);
            match given.dates.is_possible() || given.spelling.parse(value).is_some() {
                true => given.hits += 1,
                false => _ = given.first_miss.get_or_insert_with(|| (line, value.to_owned())),
            }
        }
        match self.look() {
            Some(look) => self.resemblance.add_typed(look, value),
            _ if self.role.is_key || self.untyped < LOOKED_AT => {
                self.untyped += 1;
                self.resemblance.add(value, line);
            }
            _ => {}
        }
    }

    /// What all its values so far are, if they are numbers or times.
    pub(in crate::import) fn look(&self) -> Option<ValueLook> {
        let look = if self.numbers.is_possible() {
            Some(ValueLook::Number)
        } else {
            self.dates.is_possible().then_some(ValueLook::Time)
        };
        look.filter(|_| self.values > 0)
    }

    /// Whether its numbers add up to twice this one, as they do if that is among them and is the total of the rest.
    pub(in crate::import) fn is_twice(&self, number: &str) -> bool {
        self.numbers.is_twice(number.trim())
    }

    /// The decimal mark that this column can only be read with, if any.
    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        self.numbers.proven_mark()
    }

    /// The order of day and month that this column can only be read in, if any.
    pub(super) fn date_order(&self) -> Option<DateOrder> {
        self.dates.proven_order()
    }

    /// Whether most of its values are in a format of `--time-format`.
    pub(super) fn fits_a_given_format(&self) -> bool {
        self.given.as_ref().is_some_and(|given| 2 * given.hits > self.values)
    }

    /// The column's type. Where its values allow two readings, the hints choose; without one it fails.
    pub(in crate::import) fn decide(&self, hints: TextHints, notes: &mut Vec<String>) -> Result<TextType> {
        if self.values == 0 {
            return Ok(TextType::Empty);
        }
        // A format of digits alone may fit columns of plain numbers too.
        let may_be_given = !self.numbers.is_possible() || self.role.is_time || hints.given_formats_fit == 1;
        if let Some(given) = self.given.as_ref().filter(|_| may_be_given && self.fits_a_given_format()) {
            return given.decide(hints, notes);
        }
        let ColumnRole { is_label, is_entity, is_key, .. } = self.role;
        if self.booleans.contains(&true) {
            return Ok(TextType::Boolean);
        }
        if let Some(number) = self.numbers.decide(hints, self.role.is_key)? {
            if is_label && !number.data_type.is_integer() || (is_label || is_entity) && number.merge.is_some()
            {
                return Ok(TextType::AsTyped);
            }
            notes.extend(number.merge.iter().map(|merge| format!("{merge}; --text keeps them apart")));
            return Ok(TextType::Number(number));
        }
        let obstacle = match self.dates.decide(hints) {
            DateVerdict::Read(..) if is_label => return Ok(TextType::AsTyped),
            DateVerdict::Read(date, _) if is_entity && date.may_be_a_code() => return Ok(TextType::AsTyped),
            DateVerdict::Read(date, _)
                if date.may_be_a_code() && !is_key && matches!(self.lengths, (4, ..=5)) =>
            {
                Some(
                    "its values may be hours and minutes or not; --time-format %H:%M says that they are"
                        .to_owned(),
                )
            }
            DateVerdict::Read(date, note) => {
                notes.extend(note);
                return Ok(TextType::Date(date));
            }
            DateVerdict::Unsure { doubt, may_be_codes: false } => return Err(Error::invalid(doubt)),
            DateVerdict::Unsure { doubt, .. } => Some(doubt),
            // Codes often look like numbers, and are worth a word only if a marker is all that makes them text.
            DateVerdict::NoDates => (self.resemblance.majority())
                .filter(|&look| {
                    self.role.is_key || look == ValueLook::Time || self.resemblance.has_a_marker()
                })
                .map(|look| self.resemblance.obstacle(look)),
        };
        match obstacle {
            Some(obstacle) if self.role.is_key => {
                return Err(Error::invalid(format_args!("{obstacle}; --text sorts the column as text")));
            }
            obstacle => notes.extend(obstacle.map(|obstacle| format!("it stays text: {obstacle}"))),
        }
        Ok(TextType::AsTyped)
    }
}

impl FormatEvidence {
    fn decide(&self, hints: TextHints, notes: &mut Vec<String>) -> Result<TextType> {
        match (self.dates.decide(hints), &self.first_miss) {
            (DateVerdict::Read(date, _), _) => {
                notes.extend(
                    self.lacks_a_year.then(|| format!("--time-format has no year, so it is {ASSUMED_YEAR}")),
                );
                Ok(TextType::Date(date))
            }
            (_, Some((line, value))) => Err(Error::invalid(format_args!(
                "line {line}: {value:?} does not fit --time-format; give that flag again for it, or --null"
            ))),
            _ => Err(Error::invalid(
                "no one type holds its times, as when only some have a zone; see --time-format",
            )),
        }
    }
}
