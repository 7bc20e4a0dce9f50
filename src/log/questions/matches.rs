//! Finds where each entity's states match a pattern.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, StringArray};
use arrow::datatypes::DataType;

use super::pattern::{Pattern, Searcher};
use crate::error::Result;
use crate::log::query::Query;
use crate::log::question::{
    Call, Column, ColumnType, Finder, Findings, Parameter, ParameterType, Question, Wanted, Work, integers,
    lists, pick,
};
use crate::log::read::{Events, Extent, Reads, StateForm, TimesOf};

const PATTERN: Parameter = Parameter::required("pattern", ParameterType::Text);

impl Query {
    /// The matches of a pattern of labels, such as `search+ cart`: `position`, `rows`, `start`, `end` and `states`.
    pub fn pattern(column: impl Into<String>, pattern: &str) -> Self {
        Self::new::<Matches>(column).with_value(PATTERN, Arc::new(StringArray::from(vec![pattern])))
    }
}

pub(super) struct Matches {
    pattern: Arc<Pattern>,
}

/// The row after each match.
pub(super) struct MatchEnds(Vec<usize>);

impl Findings<MatchEnds> {
    fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.first_rows().zip(&self.details.0).map(|(start, &end)| start..end)
    }

    fn positions(&self) -> Result<ArrayRef> {
        integers(self.starts.iter().map(|&(piece, row)| row - self.events.span(piece).start))
    }

    fn last_times(&self) -> Result<ArrayRef> {
        pick(self.events.times()?, self.spans().map(|span| span.end - 1))
    }

    fn states(&self) -> Result<ArrayRef> {
        lists(self.events.states(self.spans().flatten())?, self.spans().map(|span| span.len()))
    }
}

impl Question for Matches {
    const NAME: &'static str = "match";
    const PARAMETERS: &'static [Parameter] = &[PATTERN];

    type Found = Findings<MatchEnds>;

    fn new(call: &Call) -> Result<Self> {
        Ok(Self { pattern: Arc::new(Pattern::new(call.text(PATTERN)?)?) })
    }

    fn columns(&self) -> Vec<Column<Self::Found>> {
        type Output = Column<Findings<MatchEnds>>;
        vec![
            Output::entity(Findings::entity),
            Output::new("position", ColumnType::Integer, Self::Found::positions),
            Output::new("rows", ColumnType::Integer, |found| integers(found.spans().map(|span| span.len()))),
            Output::new("start", ColumnType::Time, Findings::first_time),
            Output::new("end", ColumnType::Time, Self::Found::last_times),
            Output::new("states", ColumnType::States, Self::Found::states),
            Output::kept(Findings::first_kept),
        ]
    }

    fn reads(&self, wanted: Wanted) -> Reads {
        Reads {
            // Where a match ends can depend on the entity's very last row.
            extent: Extent::WholeEntity,
            states: if wanted.states { StateForm::Any } else { StateForm::Unread },
            times: TimesOf::every_entity_if(wanted.times),
            tests: self.pattern.tests(),
            ignores_other_rows: false,
        }
    }

    fn work(&self, _: Wanted, _: Option<&DataType>) -> Work<Self::Found> {
        Work::Find(Box::new(Searcher::new(Arc::clone(&self.pattern))))
    }
}

impl Finder<Findings<MatchEnds>> for Searcher {
    fn find(&mut self, events: Events) -> Result<Option<Findings<MatchEnds>>> {
        let keys = events.test_keys()?;
        let mut starts = Vec::new();
        let mut ends = Vec::new();
        self.learn(&events.meanings.tests);
        for (piece, span) in events.spans().enumerate() {
            self.search(&keys[span.clone()], |rows| {
                starts.push((piece, span.start + rows.start));
                ends.push(span.start + rows.end);
            });
        }
        Ok(Some(Findings { events, starts, details: MatchEnds(ends) }))
    }

    fn finish(&mut self) -> Result<Option<Findings<MatchEnds>>> {
        Ok(None)
    }
}
