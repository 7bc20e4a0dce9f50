//! Finds the files of a folder that must be merged with each other, if each period is to be one file.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::error::Result;

use crate::table::folder::outline::Outline;
use crate::table::folder::period::Period;
use crate::table::folder::store::TableStore;
use crate::table::folder::table_file::OutlinedFile;

pub(super) struct MergeGroup {
    /// Their positions in the table, in order.
    pub(super) files: Vec<usize>,
    /// Whether some may have rows of several periods.
    pub(super) spans_periods: bool,
}

/// The periods that a file may have rows of.
struct PeriodSpan {
    numbers: Option<RangeInclusive<i32>>,
    has_null_times: bool,
}

impl PeriodSpan {
    const ANY: Self = Self { numbers: Some(i32::MIN..=i32::MAX), has_null_times: true };

    fn of(outline: &Outline, period: Period) -> Option<Self> {
        let time = outline.log()?.time?;
        let nulls = outline.nulls(&time)?;
        if nulls == outline.rows {
            return Some(Self { numbers: None, has_null_times: true });
        }
        let [first, last] = outline.range(&time)?.map(|bound| period.numbers(&bound).ok()?.iter().next()?);
        Some(Self { numbers: Some(first?..=last?), has_null_times: nulls > 0 })
    }

    /// Its period, if it has only one. NULL times count as a period without a number.
    fn only_period(&self) -> Option<Option<i32>> {
        match &self.numbers {
            None => Some(None),
            Some(numbers) => {
                (numbers.start() == numbers.end() && !self.has_null_times).then_some(Some(*numbers.start()))
            }
        }
    }

    fn contains(&self, period: Option<i32>) -> bool {
        period.map_or(self.has_null_times, |period| {
            self.numbers.as_ref().is_some_and(|own| own.contains(&period))
        })
    }
}

/// Files that span periods form one group, along with all the files of those periods.
pub(super) async fn group_by_period(
    store: &TableStore,
    table: &[OutlinedFile],
    folder: &[usize],
    period: Option<Period>,
) -> Result<Vec<MergeGroup>> {
    let Some(period) = period else {
        return Ok(vec![MergeGroup { files: folder.to_vec(), spans_periods: false }]);
    };
    let mut spans = Vec::new();
    for OutlinedFile { file, .. } in folder.iter().map(|&file| &table[file]) {
        let outline = match &file.recorded {
            Some(outline) => Arc::clone(outline),
            None => Outline::with_bounds(&store.open(&file.object).await?).await?,
        };
        spans.push(PeriodSpan::of(&outline, period).unwrap_or(PeriodSpan::ANY));
    }
    let mixed = Vec::from_iter(spans.iter().filter(|span| span.only_period().is_none()));
    let mut groups = BTreeMap::<_, Vec<usize>>::new();
    for (&file, span) in folder.iter().zip(&spans) {
        let own = span.only_period().filter(|&own| !mixed.iter().any(|other| other.contains(own)));
        groups.entry(own).or_default().push(file);
    }
    Ok(groups
        .into_iter()
        .map(|(period, files)| MergeGroup { files, spans_periods: period.is_none() })
        .collect())
}
