//! What CSV and JSON Lines share: decoding characters, and finding the type that text stands for.

mod dates;
mod encoding;
mod numbers;

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, NullArray, StringArray};
use arrow::datatypes::DataType;

use super::options::{DateOrder, DecimalMark};
use crate::error::{Error, Result};
use dates::{DateEvidence, DateType};
pub(super) use encoding::{LineCounter, Text};
pub(super) use numbers::is_number;
use numbers::{NumberEvidence, NumberType};

/// The spellings of false and true. A column must keep to one, or it is text.
const BOOLEANS: [[&str; 2]; 3] = [["false", "true"], ["False", "True"], ["FALSE", "TRUE"]];

/// What every value of a column so far could be. A type stays possible only while every value fits it, so
/// no value is ever changed to fit a type.
#[derive(Clone)]
pub(super) struct Evidence {
    any: bool,
    booleans: [bool; BOOLEANS.len()],
    numbers: NumberEvidence,
    dates: DateEvidence,
}

/// How a column's text is read.
#[derive(Clone)]
pub(super) enum TextType {
    /// It has no values.
    Empty,
    AsTyped,
    Boolean,
    Number(NumberType),
    Date(DateType),
}

impl Evidence {
    /// Evidence for a CSV column, which may be of any type.
    pub(super) fn new() -> Self {
        Self {
            any: false,
            booleans: [true; _],
            numbers: NumberEvidence::new(true),
            dates: DateEvidence::new(),
        }
    }

    /// Evidence for JSON strings, which may be dates but are not numbers or booleans.
    pub(super) fn of_strings() -> Self {
        Self { booleans: [false; _], numbers: NumberEvidence::new(false), ..Self::new() }
    }

    pub(super) fn add(&mut self, value: &str) {
        let value = value.trim();
        self.any = true;
        self.booleans
            .iter_mut()
            .zip(BOOLEANS)
            .for_each(|(fits, words)| *fits = *fits && words.contains(&value));
        self.numbers.add(value);
        self.dates.add(value);
    }

    /// The decimal mark that this column can only be read with, if any.
    pub(super) fn decimal_mark(&self) -> Option<DecimalMark> {
        self.numbers.proven_mark()
    }

    /// The order of day and month that this column can only be read in, if any.
    pub(super) fn date_order(&self) -> Option<DateOrder> {
        self.dates.proven_order()
    }

    /// The column's type. Where its values allow two readings, the hints choose; without one it fails.
    pub(super) fn decide(&self, hints: Hints) -> Result<TextType> {
        Ok(if !self.any {
            TextType::Empty
        } else if self.booleans.contains(&true) {
            TextType::Boolean
        } else if let Some(number) = self.numbers.decide(hints)? {
            TextType::Number(number)
        } else {
            self.dates.decide(hints)?.map_or(TextType::AsTyped, TextType::Date)
        })
    }
}

/// What the flags, or else the file's other columns, say of its conventions.
#[derive(Clone, Copy)]
pub(super) struct Hints {
    decimal: Option<DecimalMark>,
    /// Whether `decimal` came from a flag, and so rules the other mark out.
    decimal_is_given: bool,
    /// Whether the file looks like one from a place that writes decimal commas.
    pub(super) may_group_with_points: bool,
    date_order: Option<DateOrder>,
    date_order_is_given: bool,
}

impl Hints {
    pub(super) fn new<'a>(
        options: &super::ImportOptions,
        columns: impl Iterator<Item = &'a Evidence> + Clone,
    ) -> Self {
        Self {
            decimal: options
                .decimal
                .or_else(|| unanimous(columns.clone().filter_map(Evidence::decimal_mark))),
            decimal_is_given: options.decimal.is_some(),
            may_group_with_points: false,
            date_order_is_given: options.date_order.is_some(),
            date_order: options.date_order.or_else(|| unanimous(columns.filter_map(Evidence::date_order))),
        }
    }
}

fn unanimous<T: PartialEq>(mut votes: impl Iterator<Item = T>) -> Option<T> {
    votes.next().filter(|first| votes.all(|vote| &vote == first))
}

impl TextType {
    pub(super) fn data_type(&self) -> DataType {
        match self {
            Self::Empty => DataType::Null,
            Self::AsTyped => DataType::Utf8,
            Self::Boolean => DataType::Boolean,
            Self::Number(number) => number.data_type(),
            Self::Date(date) => date.data_type(),
        }
    }

    /// Parses values that gave this type.
    pub(super) fn parse(&self, text: StringArray) -> Result<ArrayRef> {
        let values = || text.iter().map(|value| value.map(str::trim));
        let parsed: ArrayRef = match self {
            Self::AsTyped => return Ok(Arc::new(text)),
            Self::Empty => Arc::new(NullArray::new(values().len())),
            Self::Boolean => Arc::new(
                values().map(|value| value.map(|v| v.eq_ignore_ascii_case("true"))).collect::<BooleanArray>(),
            ),
            Self::Number(number) => number.parse(values()),
            Self::Date(date) => date.parse(values()),
        };
        if parsed.logical_null_count() != values().filter(Option::is_none).count() {
            return Err(Error::invalid("it changed while it was being read"));
        }
        Ok(parsed)
    }
}
