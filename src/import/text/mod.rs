//! What CSV and JSON Lines share: decoding characters, and finding the type that text stands for.

mod clock;
mod dates;
mod encoding;
mod evidence;
mod merges;
mod moment;
mod numbers;
mod resemblance;

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, NullArray, StringArray};
use arrow::datatypes::DataType;

use super::options::{DateOrder, DecimalMark, ImportOptions};
use crate::error::{Place, Result};
use crate::import::changed;
use dates::DateType;
pub(super) use encoding::{LineCounter, ValidText};
pub(super) use evidence::Evidence;
pub(super) use moment::{TimeFormat, iso_time};
use numbers::NumberType;
pub(super) use numbers::{is_digits, is_number};
pub(super) use resemblance::ValueLook;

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

/// Runs `decide` for a column, whose name goes before its notes and its errors.
pub(super) fn for_column<T>(
    name: &str,
    notes: &mut Vec<String>,
    decide: impl FnOnce(&mut Vec<String>) -> Result<T>,
) -> Result<T> {
    let mut own = Vec::new();
    let decided = decide(&mut own).at(|| format!("column {name:?}"));
    notes.extend(own.into_iter().map(|note| format!("column {name:?}: {note}")));
    decided
}

/// What the flags, or else the file's other columns, say of its conventions.
#[derive(Clone, Copy)]
pub(super) struct TextHints {
    decimal: Option<DecimalMark>,
    /// Whether `decimal` came from a flag, and so rules the other mark out.
    decimal_is_given: bool,
    /// Whether the file looks like one from a place that writes decimal commas.
    pub(super) may_group_with_points: bool,
    date_order: Option<DateOrder>,
    date_order_is_given: bool,
    /// How many columns are in a format of `--time-format`.
    given_formats_fit: usize,
}

impl TextHints {
    pub(super) fn new<'a>(
        options: &ImportOptions,
        columns: impl Iterator<Item = &'a Evidence> + Clone,
        notes: &mut Vec<String>,
    ) -> Self {
        let given_formats_fit = columns.clone().filter(|column| column.fits_a_given_format()).count();
        if given_formats_fit == 0 && !options.time_formats.is_empty() {
            notes.push("--time-format fits no column".to_owned());
        }
        Self {
            given_formats_fit,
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
            Self::Number(number) => number.data_type.clone(),
            Self::Date(date) => date.data_type.clone(),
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
            Self::Number(number) => number.parse(values())?,
            Self::Date(date) => date.parse(values())?,
        };
        if parsed.logical_null_count() != values().filter(Option::is_none).count() {
            return Err(changed());
        }
        Ok(parsed)
    }
}
