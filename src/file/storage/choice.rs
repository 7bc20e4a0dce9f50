//! Chooses among the storages that keep values and not keys, by their sizes on a sample.

use arrow::array::{Array, ArrayRef};
use arrow::compute::cast;
use arrow::datatypes::Field;

use super::changes::{ChangeFinder, Entities, usual_step};
use super::numbers::writer::NumbersWriter;
use super::parquet::writer::{ParquetPartWriter, parquet_bytes};
use super::part_writer::{PartWriter, WriteContext};
use super::runs::writer::{Cutting, RunsWriter};
use super::values::words::ValueForm;
use crate::array::value_type;
use crate::code::stretches;
use crate::error::Result;
use crate::file::layout::page::Outbox;

/// The most rows that numbers are tried on, and runs that runs are. Parquet needs more, to pay for its dictionary.
const TRIAL_ROWS: usize = 1 << 13;
const TRIAL_RUNS: usize = 1 << 11;
/// A storage that is quicker to read wins while it is at most this many times the size.
const NEAR_TIE: f64 = 1.05;
/// About what the bounds, the framing and the footer's entry of a part take.
const PART_BYTES: f64 = 60.0;
/// About what the framing of a list takes, however long it is.
const LIST_BYTES: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(crate) enum StorageChoice {
    Runs(Cutting),
    Numbers(ValueForm),
    Parquet,
}

impl StorageChoice {
    pub(crate) fn writer(self, field: &Field, first_row: usize, memory_bytes: usize) -> Box<dyn PartWriter> {
        match self {
            Self::Runs(cutting) => Box::new(RunsWriter::new(cutting, first_row)),
            Self::Numbers(form) => Box::new(NumbersWriter::new(form, first_row, memory_bytes)),
            Self::Parquet => Box::new(ParquetPartWriter::new(field, first_row, memory_bytes)),
        }
    }
}

/// Stretches of one column, none of them empty.
pub(crate) struct ColumnSample<'a> {
    pub(crate) field: &'a Field,
    /// Each comes with the number of its first row.
    pub(crate) arrays: Vec<(usize, ArrayRef)>,
    pub(crate) entities: Option<&'a Entities>,
    /// Whether the column is the one that `entities` come from.
    pub(crate) is_entity: bool,
}

impl ColumnSample<'_> {
    pub(crate) fn rows(&self) -> usize {
        self.arrays.iter().map(|(_, array)| array.len()).sum()
    }

    /// The smallest storage for its rows.
    pub(crate) fn choose(&self) -> Result<StorageChoice> {
        Ok(match self.smallest_of_our_own()? {
            // Parquet pays for every page, so it cannot beat a column that costs next to nothing.
            Some((choice, bytes))
                if bytes < self.rows() as f64 / 64.0 || bytes <= NEAR_TIE * self.parquet_bytes()? =>
            {
                choice
            }
            _ => StorageChoice::Parquet,
        })
    }

    /// The smaller of runs and numbers, if either suits its rows, and about the bytes that they would take.
    pub(crate) fn smallest_of_our_own(&self) -> Result<Option<(StorageChoice, f64)>> {
        let Some(form) = ValueForm::of(self.field.data_type()).filter(|_| !self.arrays.is_empty()) else {
            return Ok(None);
        };
        let runs = self.runs(form)?;
        // Numbers pay for every page too.
        let may_lose = runs.is_none_or(|(_, bytes)| bytes > self.rows() as f64 / 64.0);
        let numbers = if form != ValueForm::Bytes && may_lose { self.numbers(form)? } else { None };
        Ok(match (runs, numbers) {
            (Some(runs), Some(numbers)) if runs.1 > NEAR_TIE * numbers.1 => Some(numbers),
            _ => runs.or(numbers),
        })
    }

    pub(crate) fn parquet_bytes(&self) -> Result<f64> {
        let trial = self.trial((self.rows() / 8).clamp(TRIAL_ROWS / 2, 4 * TRIAL_ROWS))?;
        Ok(parquet_bytes(self.field, &trial)? as f64 * self.share_of(&trial))
    }

    /// About this many of its rows, in a few stretches, as plain values.
    fn trial(&self, rows: usize) -> Result<Vec<ArrayRef>> {
        let mut trial = Vec::new();
        let mut start = 0;
        let wanted = Vec::from_iter(stretches(self.rows(), rows, 4));
        for (_, array) in &self.arrays {
            let own = wanted.iter().map(|rows| rows.start.max(start)..rows.end.min(start + array.len()));
            for rows in own.filter(|rows| !rows.is_empty()) {
                trial
                    .push(cast(&array.slice(rows.start - start, rows.len()), value_type(array.data_type()))?);
            }
            start += array.len();
        }
        Ok(trial)
    }

    fn share_of(&self, trial: &[ArrayRef]) -> f64 {
        self.rows() as f64 / trial.iter().map(|array| array.len()).sum::<usize>().max(1) as f64
    }

    fn numbers(&self, form: ValueForm) -> Result<Option<(StorageChoice, f64)>> {
        let choice = StorageChoice::Numbers(form);
        let trial = self.trial((self.rows() / 16).clamp(TRIAL_ROWS / 4, TRIAL_ROWS))?;
        let pages = self.pages(choice, trial.iter().map(|array| (0, array.clone())))?;
        // The first page has the bins, which a whole chunk shares.
        let bytes = |pages: Vec<usize>| {
            pages[0] as f64 + pages[1..].iter().sum::<usize>() as f64 * self.share_of(&trial)
        };
        Ok(pages.map(|pages| (choice, PART_BYTES + bytes(pages))))
    }

    fn runs(&self, form: ValueForm) -> Result<Option<(StorageChoice, f64)>> {
        let arrays = Vec::from_iter(self.arrays.iter().map(|(_, array)| array.clone()));
        let mut best = None;
        let steps = [0].into_iter().chain(Some(usual_step(&arrays)?).filter(|&step| step != 0));
        for step in steps {
            // The runs of each array: its own, and those that it has if it follows the entities.
            let mut counts = Vec::new();
            for (first, array) in &self.arrays {
                let Some(marked) = ChangeFinder::new(form, step).mark(array)? else { return Ok(None) };
                let theirs = self.entities.map(|entities| entities.starts(*first..first + array.len()));
                let all =
                    theirs.as_ref().map_or_else(|| marked.starts.clone(), |theirs| &marked.starts | theirs);
                let follows = theirs.is_some_and(|theirs| {
                    all.count_set_bits() <= theirs.count_set_bits() + usize::from(!theirs.value(0))
                });
                counts.push(([marked.starts.count_set_bits(), all.count_set_bits()], follows));
            }
            let can_follow = counts.iter().all(|count| count.1);
            for follows_entities in [true, false]
                .into_iter()
                .filter(|&follows| if follows { can_follow } else { !(can_follow && self.is_entity) })
            {
                let runs = Vec::from_iter(counts.iter().map(|count| count.0[usize::from(follows_entities)]));
                let found = self.runs_cut(Cutting { form, step, follows_entities }, &runs)?;
                best =
                    best.into_iter().chain(found).min_by(|a: &(StorageChoice, f64), b| a.1.total_cmp(&b.1));
            }
        }
        Ok(best)
    }

    /// `runs` has the number of runs in each array.
    fn runs_cut(&self, cutting: Cutting, runs: &[usize]) -> Result<Option<(StorageChoice, f64)>> {
        let total: usize = runs.iter().sum();
        if 3 * total > 2 * self.rows() {
            return Ok(None);
        }
        let busiest = (0..runs.len()).max_by_key(|&at| runs[at]).unwrap_or(0);
        let choice = StorageChoice::Runs(cutting);
        let (first, array) = &self.arrays[busiest];
        let own = runs[busiest];
        let rows = array.len().min((array.len() * TRIAL_RUNS).div_ceil(own));
        let Some(pages) = self.pages(choice, [(*first, array.slice(0, rows))].into_iter())? else {
            return Ok(None);
        };
        // Pages of lengths and of values take turns, and the entity pays for the lengths that others share.
        let is_paid = |page: &usize| page % 2 == 1 || !cutting.follows_entities || self.is_entity;
        let paid = Vec::from_iter(
            (0..pages.len()).filter(is_paid).map(|page| pages[page].saturating_sub(LIST_BYTES)),
        );
        let share = total as f64 / (own as f64 * rows as f64 / array.len() as f64);
        Ok(Some((
            choice,
            PART_BYTES + (LIST_BYTES * paid.len()) as f64 + paid.iter().sum::<usize>() as f64 * share,
        )))
    }

    /// The sizes of the pages that a storage makes of consecutive arrays, unless it declines them.
    fn pages(
        &self,
        choice: StorageChoice,
        arrays: impl Iterator<Item = (usize, ArrayRef)>,
    ) -> Result<Option<Vec<usize>>> {
        let mut arrays = arrays.peekable();
        let mut outbox = Outbox::default();
        let mut writer =
            choice.writer(self.field, arrays.peek().map_or(0, |(first, _)| *first), usize::MAX / 2);
        let mut to = WriteContext { outbox: &mut outbox, entities: self.entities, is_entity: self.is_entity };
        for (_, array) in arrays {
            if writer.write(&array, &mut to)?.is_some() {
                return Ok(None);
            }
        }
        writer.finish_rows(&mut to)?;
        Ok(Some(outbox.waiting_bytes().collect()))
    }
}
