//! Counts the entities that take each whole path.

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, ToByteSlice};

use crate::error::Result;
use crate::log::query::Query;
use crate::log::question::{Call, Column, ColumnType, Counter, Parameter, Question, Wanted, Work, lists};
use crate::log::read::{Events, Extent, Reads, StateForm, TimesOf};
use crate::log::tally::{Group, Tally, Totals, TotalsRule, kept_values};

impl Query {
    /// The distinct whole paths of the entities, commonest first: `path`, `entities` and `share`.
    pub fn paths(column: impl Into<String>) -> Self {
        Self::new::<Paths>(column)
    }
}

pub(super) struct Paths;

impl Question for Paths {
    const NAME: &'static str = "paths";
    const PARAMETERS: &'static [Parameter] = &[];

    type Found = Totals;

    fn new(_: &Call) -> Result<Self> {
        Ok(Self)
    }

    fn columns(&self) -> Vec<Column<Totals>> {
        vec![
            Column::new("path", ColumnType::States, paths),
            Column::new("entities", ColumnType::Frequency, Totals::counts),
            Column::new("share", ColumnType::Share, Totals::shares),
            Column::kept(Totals::kept),
        ]
    }

    fn reads(&self, _: Wanted) -> Reads {
        Reads {
            extent: Extent::WholeEntity,
            states: StateForm::Keys,
            times: TimesOf::NoEntity,
            tests: Vec::new(),
            ignores_other_rows: false,
        }
    }

    fn work(&self, _: Wanted, _: Option<&DataType>) -> Work<Totals> {
        let rule = TotalsRule { shared_states: 0, tie_rank: |_| 0 };
        Work::Count { counter: Box::new(Self), rule, found: |totals| totals }
    }
}

fn paths(totals: &Totals) -> Result<ArrayRef> {
    let states = totals.states(totals.groups().flat_map(Group::state_keys))?;
    lists(states, totals.groups().map(|group| group.state_keys().len()))
}

impl Counter for Paths {
    fn count(&mut self, events: &Events, tally: &mut Tally) -> Result<()> {
        let keys = events.state_keys()?;
        let kept = kept_values(events, events.spans().map(|span| span.start))?;
        for (piece, span) in events.spans().enumerate() {
            let kept = kept.as_ref().map_or(&[][..], |kept| kept.row(piece).data());
            tally.add(Group { kept, states: keys[span].to_byte_slice(), count: 1, spans: &[] });
        }
        Ok(())
    }

    fn flush(&mut self, _: &mut Tally) {}

    fn memory_bytes(&self) -> usize {
        0
    }
}
