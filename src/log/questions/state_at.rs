//! Finds the state that each entity was in at one time.

use arrow::array::Array;
use arrow::datatypes::DataType;

use crate::error::Result;
use crate::log::clock::{Amount, Ticks, with_ticks};
use crate::log::query::{Query, TimeValue};
use crate::log::question::{
    Call, Column, ColumnType, Finder, Findings, Parameter, ParameterType, Question, Wanted, Work,
};
use crate::log::read::{Events, Extent, Reads, StateForm, TimesOf};
use crate::log::sort::first_where;

const AT: Parameter = Parameter::required("at", ParameterType::Instant);

impl Query {
    /// The `state` of each entity that has a row at or before a time, and `since` when it has been in it.
    pub fn state_at(column: impl Into<String>, at: impl Into<TimeValue>) -> Self {
        Self::new::<StateAt>(column).with_value(AT, at.into().0)
    }
}

pub(super) struct StateAt {
    at: Amount,
}

impl Question for StateAt {
    const NAME: &'static str = "state_at";
    const PARAMETERS: &'static [Parameter] = &[AT];

    /// The row at which each entity entered that state.
    type Found = Findings<()>;

    fn new(call: &Call) -> Result<Self> {
        Ok(Self { at: call.amount(AT)? })
    }

    fn columns(&self) -> Vec<Column<Self::Found>> {
        vec![
            Column::entity(Findings::entity),
            Column::new("state", ColumnType::State, Findings::first_state),
            Column::new("since", ColumnType::Time, Findings::first_time),
            Column::kept(Findings::first_kept),
        ]
    }

    fn reads(&self, _: Wanted) -> Reads {
        Reads {
            extent: Extent::Pieces,
            states: StateForm::Keys,
            times: TimesOf::EveryEntity,
            tests: Vec::new(),
            ignores_other_rows: false,
        }
    }

    fn work(&self, _: Wanted, time: Option<&DataType>) -> Work<Self::Found> {
        with_ticks!(time, T => Work::Find(Box::new(StayFinder::<T> { at: T::floor(self.at), open: None })))
    }
}

struct StayFinder<T: Ticks> {
    /// It is `None` if it is before every time of the column's type.
    at: Option<T::Native>,
    /// The last row found so far, which a later row of its entity may replace.
    open: Option<Events>,
}

impl<T: Ticks> Finder<Findings<()>> for StayFinder<T> {
    fn find(&mut self, events: Events) -> Result<Option<Findings<()>>> {
        let keys = events.state_keys()?;
        let times = T::read(events.times()?)?;
        let is_in_time = |row| times.is_valid(row) && self.at.is_some_and(|at| times.value(row) <= at);
        let mut entries = Vec::new();
        for span in events.spans() {
            let own = &keys[span.start..first_where(span.clone(), |row| !is_in_time(row))];
            let Some(&key) = own.last() else { continue };
            let entered =
                span.start + own.iter().rposition(|&other| other != key).map_or(0, |before| before + 1);
            // Times ascend, so if this piece goes on with an entity and has a row in time, that entity is the open one.
            let stays = match self.open.as_ref().filter(|_| entered == 0 && events.continues) {
                Some(open) => open.state_keys()?[0] == key,
                None => false,
            };
            entries.extend((!stays).then_some(entered as u32));
        }
        let Some(entries) = events.take(entries)? else { return Ok(None) };

        // An entity that has two entries now takes the later one.
        let entries = entries.after(self.open.take())?;
        let mut starts = Vec::from_iter(entries.spans().map(|span| span.end - 1).enumerate());
        self.open = starts.pop().and_then(|(_, last)| entries.slice(last..last + 1));
        Ok(Some(Findings { events: entries, starts, details: () }))
    }

    fn finish(&mut self) -> Result<Option<Findings<()>>> {
        Ok(self.open.take().map(|events| Findings { events, starts: vec![(0, 0)], details: () }))
    }
}
