//! Notices rows that are about the data and not part of it: units under the header, and a total at the end.
//!
//! Such a row may be data after all, so it stays. The user is told how to drop it.

use csv::StringRecord;

use crate::import::text::{Evidence, Look};

const TOTALS: [&str; 9] =
    ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "итого", "合計"];

/// Whether a first row has text in every column whose other rows are numbers or times, and there is such a column.
pub(super) fn is_second_header(first: &StringRecord, others: &[Evidence]) -> bool {
    let looks = first
        .iter()
        .zip(others)
        .filter(|(_, others)| others.look().is_some())
        .map(|(field, _)| Look::of(field));
    let looks = Vec::from_iter(looks);
    looks.contains(&Look::Other) && !looks.iter().any(|look| look.is_typed())
}

/// What it takes to tell whether the last row is a total.
#[derive(Default)]
pub(super) struct Totals {
    last: StringRecord,
    pub(super) last_line: usize,
    /// How many rows started with a word for a total, and how many with nothing.
    named: u64,
    unnamed: u64,
    rows: u64,
}

impl Totals {
    fn is_named(record: &StringRecord) -> bool {
        let first = record.iter().map(str::trim).find(|field| !field.is_empty()).unwrap_or_default();
        let first = first.trim_end_matches(':');
        first.len() <= 12 && TOTALS.iter().any(|word| word.eq_ignore_ascii_case(first))
    }

    pub(super) fn add(&mut self, record: &StringRecord, line: usize) {
        self.named += u64::from(Self::is_named(record));
        self.unnamed += u64::from(record[0].is_empty());
        (self.rows, self.last_line) = (self.rows + 1, line);
        self.last.clear();
        self.last.extend(record);
    }

    /// Whether the last row has a number, and is alone in starting with a word for a total or with nothing.
    pub(super) fn ends_with_total(&self, evidence: &[Evidence]) -> bool {
        let numbers = || self.last.iter().zip(evidence).filter(|(field, _)| Look::of(field) == Look::Number);
        let is_sum = |(field, column): (&str, &Evidence)| column.is_twice(field);
        self.rows > 1 && self.named == 1 && Self::is_named(&self.last) && numbers().next().is_some()
            || self.rows > 2 && self.unnamed == 1 && self.last[0].is_empty() && numbers().any(is_sum)
    }
}
