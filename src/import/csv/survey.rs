//! The first pass over a CSV file, which finds its shape and the types of its columns.

use csv::StringRecord;

use super::extras::{TotalRowCheck, is_second_header};
use super::records::{Record, Records};
use super::{CsvFile, broken_row, distinct_names};
use crate::error::Result;
use crate::import::options::ImportOptions;
use crate::import::text::Evidence;

pub(super) struct CsvSurvey {
    pub(super) evidence: Vec<Evidence>,
    /// The position after the last field that any row fills.
    pub(super) filled: usize,
    /// The fewest fields in a row, and the line of the first such row.
    pub(super) shortest: (usize, usize),
    /// Whether the first field of every row is that row's number, counted from 1.
    pub(super) numbered: bool,
    pub(super) rows: u64,
    /// For each field, whether some rows have it as `""`, and others without quotes.
    pub(super) has_empty_string: Vec<bool>,
}

/// The first rows are tried without the very first, which shows whether that one is like them.
const COMPARED_ROWS: u64 = 200;

impl CsvSurvey {
    pub(super) fn new(file: &CsvFile, options: &ImportOptions, notes: &mut Vec<String>) -> Result<Self> {
        let names = distinct_names(&file.dialect.header);
        let width = file.dialect.header.len();
        let evidence = Vec::from_iter(names.iter().map(|name| Evidence::new(options, name, width)));
        let mut first = None;
        let mut later = evidence.clone();
        let mut totals = TotalRowCheck::default();
        let has_empty_string = vec![false; width];
        let mut survey = Self {
            evidence,
            filled: 0,
            shortest: (usize::MAX, 0),
            numbered: true,
            rows: 0,
            has_empty_string,
        };
        let mut records = Records::new(&file.text, &file.dialect)?;
        while let Some(Record { fields: record, line, quoted_empty }) = records.next()? {
            let filled = record.len() - record.iter().rev().take_while(|field| field.is_empty()).count();
            if filled > width || record.len() < file.width {
                return Err(broken_row(record.len(), width, line));
            }
            survey.rows += 1;
            quoted_empty.iter().for_each(|&field| survey.has_empty_string[field] = true);
            survey.filled = survey.filled.max(filled);
            survey.shortest = survey.shortest.min((record.len(), line));
            survey.numbered = survey.numbered && record[0].parse() == Ok(survey.rows);
            file.add(record, line, &mut survey.evidence);
            match survey.rows {
                1 => first = Some((record.clone(), line)),
                ..=COMPARED_ROWS => file.add(record, line, &mut later),
                _ => {}
            }
            totals.add(record, line);
        }
        for (field, found) in survey.has_empty_string.iter_mut().enumerate() {
            *found &= records.was_bare(field);
        }
        notes.extend(records.notes());
        if let Some((_, line)) = first.filter(|(first, _)| is_second_header(first, &survey.evidence, &later))
        {
            let what = if file.dialect.has_header { "units or a second header" } else { "a header" };
            notes.push(format!(
                "line {line} looks like {what}, but was read as a row; --drop-lines {line} leaves it out, and --skip-lines {} makes it the header", line - 1
            ));
        }
        if let Some(line) = totals.line(&survey.evidence) {
            notes.push(format!(
                "line {line} looks like a total, but was read as a row; --drop-lines {line} leaves it out"
            ));
        }
        Ok(survey)
    }
}

impl CsvFile {
    fn add(&self, record: &StringRecord, line: usize, evidence: &mut [Evidence]) {
        for (evidence, field) in evidence.iter_mut().zip(record).filter(|(_, field)| !self.is_null(field)) {
            evidence.add(field, line);
        }
    }
}
