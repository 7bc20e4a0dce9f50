//! Notices rows that are about the data and not part of it: units under the header, and a total at the end.
//!
//! Such a row may be data after all, so it stays. The user is told how to drop it.

use csv::StringRecord;

use crate::import::text::{Evidence, ValueLook};

/// The words that a total's label starts with.
const TOTALS: [&str; 12] = [
    "total",
    "totals",
    "totale",
    "totaal",
    "grand",
    "sum",
    "summe",
    "suma",
    "gesamt",
    "итого",
    "всего",
    "合計",
];
/// A total may have this many rows after it, such as an average.
const LATER_ROWS: u64 = 3;

/// Whether a first row has text in every column whose other rows are numbers or times, and there is such a column.
/// `all` is the evidence with that row, and `others` without.
pub(super) fn is_second_header(first: &StringRecord, all: &[Evidence], others: &[Evidence]) -> bool {
    let typed = Vec::from_iter(
        first.iter().zip(all).zip(others).filter(|(_, others)| others.look().is_some()).map(|own| own.0),
    );
    let words = Vec::from_iter(
        typed.iter().filter(|(field, all)| all.look().is_none() && ValueLook::of(field) == ValueLook::Other),
    );
    // One long word in a full row is more likely a value.
    let is_a_unit = |field: &str| {
        field.len() <= 3 || !field.chars().all(char::is_alphabetic) || first.iter().any(str::is_empty)
    };
    let is_enough = words.len() > 1 || words.iter().any(|(field, _)| is_a_unit(field));
    is_enough && !typed.iter().any(|(field, _)| ValueLook::of(field).is_typed())
}

/// What it takes to tell whether a file ends with a total.
#[derive(Default)]
pub(super) struct TotalRowCheck {
    /// The rows that start with a word for a total, and those that start with nothing.
    named: MarkedRows,
    unnamed: MarkedRows,
    rows: u64,
}

/// How many rows have some mark, and the first of them, with its number and its line.
#[derive(Default)]
struct MarkedRows(u64, Option<(StringRecord, u64, usize)>);

impl TotalRowCheck {
    pub(super) fn add(&mut self, record: &StringRecord, line: usize) {
        let label = record.iter().map(str::trim).find(|field| !field.is_empty()).unwrap_or_default();
        let word = label.split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
        let is_named = TOTALS
            .iter()
            .any(|own| own.len() == word.len() && word.chars().flat_map(char::to_lowercase).eq(own.chars()));
        self.rows += 1;
        for (marked, _) in [(&mut self.named, is_named), (&mut self.unnamed, record[0].is_empty())]
            .into_iter()
            .filter(|own| own.1)
        {
            marked.0 += 1;
            marked.1.get_or_insert_with(|| (record.clone(), self.rows, line));
        }
    }

    /// The line of a late row that has a number, and is alone in being named a total, or has no name and is a sum.
    pub(super) fn line(&self, evidence: &[Evidence]) -> Option<usize> {
        let line = |MarkedRows(count, first): &MarkedRows,
                    least_row: u64,
                    test: &dyn Fn(&str, &Evidence) -> bool| {
            let (record, row, line) = first.as_ref().filter(|_| *count == 1)?;
            let has_it = record
                .iter()
                .zip(evidence)
                .any(|(field, column)| ValueLook::of(field) == ValueLook::Number && test(field, column));
            (has_it && *row >= least_row && row + LATER_ROWS >= self.rows).then_some(*line)
        };
        line(&self.named, 2, &|_, _| true)
            .or_else(|| line(&self.unnamed, 3, &|field, column| column.is_twice(field)))
    }
}
