//! Finds the runs of one state.

use arrow::array::{ArrayRef, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::DataType;

use crate::error::Result;
use crate::log::clock::durations;
use crate::log::query::Query;
use crate::log::question::{
    Call, Column, ColumnType, Finder, Findings, Parameter, Question, Wanted, Work, integers,
};
use crate::log::read::{Events, Extent, Reads, Role, StateForm, TimesOf};

impl Query {
    /// The runs of one state: `state`, `first_row`, `rows`, `start`, `end` and `duration`.
    pub fn runs(column: impl Into<String>) -> Self {
        Self::new::<Runs>(column)
    }
}

pub(super) struct Runs;

/// How many rows of the lane come before each run, and before the end of the last. The events that go with these are
/// the first rows of the runs, and of any run after the last.
pub(super) struct RunOffsets(Vec<usize>);

impl Findings<RunOffsets> {
    fn lengths(&self) -> Result<ArrayRef> {
        integers(self.details.0.windows(2).map(|pair| pair[1] - pair[0]))
    }

    /// When the next run of the same entity starts.
    fn end_times(&self) -> Result<ArrayRef> {
        let next = |&(piece, row): &(usize, usize)| {
            Some(row as u32 + 1).filter(|&next| next < self.events.ends[piece])
        };
        Ok(take(self.events.times()?, &UInt32Array::from_iter(self.starts.iter().map(next)), None)?)
    }
}

impl Question for Runs {
    const NAME: &'static str = "runs";
    const PARAMETERS: &'static [Parameter] = &[];

    type Found = Findings<RunOffsets>;

    fn new(_: &Call) -> Result<Self> {
        Ok(Self)
    }

    fn columns(&self) -> Vec<Column<Self::Found>> {
        type Output = Column<Findings<RunOffsets>>;
        vec![
            Output::new("state", ColumnType::State, Findings::first_state),
            Output::new("first_row", ColumnType::RowNumber, |found| found.first(Role::Number)),
            Output::new("rows", ColumnType::Integer, Self::Found::lengths),
            Output::entity(Findings::entity),
            Output::new("start", ColumnType::Time, Findings::first_time),
            Output::new("end", ColumnType::Time, Self::Found::end_times),
            Output::new("duration", ColumnType::Duration, |found| {
                durations(&found.first_time()?, &found.end_times()?)
            }),
            Output::kept(Findings::first_kept),
        ]
    }

    fn reads(&self, wanted: Wanted) -> Reads {
        Reads {
            extent: Extent::Pieces,
            states: StateForm::Keys,
            times: TimesOf::every_entity_if(wanted.times),
            tests: Vec::new(),
            ignores_other_rows: false,
        }
    }

    fn work(&self, _: Wanted, _: Option<&DataType>) -> Work<Self::Found> {
        Work::Find(Box::new(RunFinder { rows_so_far: 0, open: None }))
    }
}

struct RunFinder {
    rows_so_far: usize,
    /// The first row of the run that the rows so far have not ended, and how many rows came before that.
    open: Option<(Events, usize)>,
}

impl Finder<Findings<RunOffsets>> for RunFinder {
    fn find(&mut self, events: Events) -> Result<Option<Findings<RunOffsets>>> {
        let keys = events.state_keys()?;
        let mut last_key = match &self.open {
            Some((open, _)) if events.continues => Some(open.state_keys()?[0]),
            _ => None,
        };
        let mut first_rows = Vec::new();
        for span in events.spans() {
            first_rows.extend(
                span.filter(|&row| last_key.replace(keys[row]) != Some(keys[row])).map(|row| row as u32),
            );
            last_key = None;
        }
        let new_offsets = first_rows.iter().map(|&row| self.rows_so_far + row as usize);
        let offsets = Vec::from_iter(self.open.iter().map(|&(_, offset)| offset).chain(new_offsets));
        self.rows_so_far += events.len();
        let Some(firsts) = events.take(first_rows)? else { return Ok(None) };

        let firsts = firsts.after(self.open.take().map(|(open, _)| open))?;
        let ended = firsts.len() - 1;
        self.open = firsts.slice(ended..ended + 1).map(|open| (open, offsets[ended]));
        let starts = firsts.spans().enumerate().flat_map(|(piece, span)| span.map(move |row| (piece, row)));
        let starts = starts.take(ended).collect();
        Ok(Some(Findings { events: firsts, starts, details: RunOffsets(offsets) }))
    }

    fn finish(&mut self) -> Result<Option<Findings<RunOffsets>>> {
        Ok(self.open.take().map(|(events, offset)| Findings {
            events,
            starts: vec![(0, 0)],
            details: RunOffsets(vec![offset, self.rows_so_far]),
        }))
    }
}
