//! Finds the lines above a CSV file's header. It needs evidence, since a row that is taken for one is lost.

use std::collections::HashSet;

use csv::StringRecord;

use super::dialect::RecordSample;
use crate::import::text::{ValueLook, is_number};

const MAX_TITLE_RECORDS: usize = 20;

/// The position after the last field that is not blank.
fn filled(record: &StringRecord) -> usize {
    record.len() - record.iter().rev().take_while(|field| field.trim().is_empty()).count()
}

impl RecordSample {
    /// How many records stand above the header: much shorter ones, before one that reads as a header.
    pub(super) fn title_records(&self) -> usize {
        let could_be_header =
            |record: &StringRecord| record.len() + 1 >= self.width && !record.iter().any(is_number);
        let widest =
            self.records.iter().take(MAX_TITLE_RECORDS + 1).map(filled).max().unwrap_or(0).min(self.width);
        let is_short = |record: &StringRecord| record.len() < self.width || 2 * filled(record) <= widest;
        let short = self.records.iter().take(MAX_TITLE_RECORDS).take_while(|record| is_short(record)).count();
        // The header is the first full record, or the one before it if that lacks only the row names.
        let is_header = |&at: &usize| {
            self.records.get(at).is_some_and(|record| {
                let lacks_a_name = || self.lacks_a_name(record, &self.records[at + 1..]);
                could_be_header(record) && (at == short && self.is_evident(at) || lacks_a_name())
            })
        };
        [short.saturating_sub(1), short].into_iter().find(is_header).unwrap_or(0)
    }

    /// Whether a record is unlike those below it, or those above it are plainly no header.
    fn is_evident(&self, at: usize) -> bool {
        let above = &self.records[..at];
        let header = &self.records[at];
        let rows = &self.records[at + 1..];
        let below = |column: usize| {
            rows.iter().filter_map(move |row| row.get(column)).filter(|field| !field.is_empty())
        };
        let most_are = |column: usize, look: ValueLook| {
            2 * below(column).filter(|field| ValueLook::of(field) == look).count() > below(column).count()
        };
        let is_like_its_column = |(column, name): (usize, &str)| {
            below(column).any(|field| field == name)
                || ValueLook::of(name) == ValueLook::Time && most_are(column, ValueLook::Time)
        };
        let distinct = |column: usize| HashSet::<&str>::from_iter(below(column)).len();
        let heads_its_column = |(column, name): (usize, &str)| {
            let are_labels = || 2 * distinct(column) < below(column).count();
            ValueLook::of(name) == ValueLook::Other
                && (most_are(column, ValueLook::Number) || most_are(column, ValueLook::Time) || are_labels())
        };
        let has_repeats = |column| distinct(column) < below(column).count();
        let is_prose = |record: &StringRecord| {
            let words = record[0].split_whitespace().count();
            // A spreadsheet pads a title to the width of its table.
            let is_padded = record.len() > 1 && (words > 1 || (0..header.len()).any(has_repeats));
            filled(record) == 1
                && (is_padded
                    || record[0].starts_with('#')
                    || words > 2 && record[0].contains(char::is_numeric))
        };
        let stands_apart = above.last().is_some_and(|last| self.line_of(last) + 1 < self.line_of(header));
        !header.iter().enumerate().any(is_like_its_column)
            && (header.iter().enumerate().any(heads_its_column) || stands_apart || above.iter().all(is_prose))
    }
}
