//! Finds how many steps of a funnel each entity meets, in order and within some time.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use crate::error::Result;
use crate::log::clock::{Amount, Ticks, with_ticks};
use crate::log::query::{Query, Step, TimeValue};
use crate::log::question::{
    Call, Column, ColumnType, Finder, Findings, Parameter, ParameterType, Question, Wanted, Work, integers,
    lists, pick,
};
use crate::log::read::{Events, Extent, Reads, Role, RowTest, StateForm, TestKey, TestSet, TimesOf};

const STEPS: Parameter = Parameter::required("steps", ParameterType::Steps);
const WITHIN: Parameter = Parameter::optional("within", ParameterType::Span);

impl Query {
    /// How many of these steps each entity meets, in order: `reached`, and the `times` of those steps.
    pub fn funnel(column: impl Into<String>, steps: impl IntoIterator<Item = impl Into<Step>>) -> Self {
        Self::new::<Funnel>(column).with_steps(STEPS, steps)
    }

    /// Lets a funnel's last step be at most this long after its first. Other questions refuse it.
    #[must_use]
    pub fn with_within(self, span: impl Into<TimeValue>) -> Self {
        self.with_value(WITHIN, span.into().0)
    }
}

pub(super) struct Funnel {
    steps: Vec<RowTest>,
    within: Option<Amount>,
}

/// For each entity that meets the first step, its longest chain of rows that meet the steps.
#[derive(Default)]
pub(super) struct Chains {
    lengths: Vec<usize>,
    /// Their rows end to end, if any column needs them.
    rows: Vec<usize>,
}

impl Findings<Chains> {
    fn along_chains(&self, role: Role) -> Result<ArrayRef> {
        let Chains { lengths, rows } = &self.details;
        lists(pick(self.events.values(role)?, rows.iter().copied())?, lengths.iter().copied())
    }
}

impl Question for Funnel {
    const NAME: &'static str = "funnel";
    const PARAMETERS: &'static [Parameter] = &[STEPS, WITHIN];

    type Found = Findings<Chains>;

    fn new(call: &Call) -> Result<Self> {
        Ok(Self { steps: call.steps(STEPS)?.to_vec(), within: call.optional_amount(WITHIN)? })
    }

    fn columns(&self) -> Vec<Column<Self::Found>> {
        type Output = Column<Findings<Chains>>;
        vec![
            Output::entity(Findings::entity),
            Output::new("reached", ColumnType::Integer, |found| {
                integers(found.details.lengths.iter().copied())
            }),
            Output::new("times", ColumnType::Times, |found| found.along_chains(Role::Time)),
            Output::kept_lists(|found, column| found.along_chains(Role::Kept(column))),
        ]
    }

    fn reads(&self, wanted: Wanted) -> Reads {
        let times = match self.within {
            _ if wanted.times => TimesOf::EntitiesThatMeet(0),
            // Meeting the first step takes no time.
            Some(_) if self.steps.len() > 1 => TimesOf::EntitiesThatMeet(1),
            _ => TimesOf::NoEntity,
        };
        Reads {
            extent: Extent::WholeEntity,
            states: StateForm::Unread,
            times,
            tests: self.steps.clone(),
            ignores_other_rows: true,
        }
    }

    fn work(&self, wanted: Wanted, time: Option<&DataType>) -> Work<Self::Found> {
        with_ticks!(time, T => Work::Find(Box::new(ChainFinder::<T> {
            within: self.within.filter(|_| time.is_some()).and_then(T::floor),
            traces_rows: wanted.times || wanted.kept,
            scratch: vec![None; self.steps.len()],
        })))
    }
}

struct ChainFinder<T: Ticks> {
    within: Option<T::Native>,
    traces_rows: bool,
    /// A row for each step.
    scratch: Vec<Option<usize>>,
}

impl<T: Ticks> Finder<Findings<Chains>> for ChainFinder<T> {
    fn find(&mut self, events: Events) -> Result<Option<Findings<Chains>>> {
        let keys = events.test_keys()?;
        let times = self.within.map(|_| T::read(events.times()?)).transpose()?;
        let mut starts = Vec::new();
        let mut chains = Chains::default();
        for (piece, span) in events.spans().enumerate() {
            let known_times = times.as_ref().map_or(&[][..], |times| {
                let own = &times.values()[span.clone()];
                let nulls = times.nulls().map_or(0, |nulls| nulls.slice(span.start, span.len()).null_count());
                &own[..own.len() - nulls]
            });
            let entity = FunnelEntity::<T> {
                keys: &keys[span.clone()],
                steps_of: &events.meanings.tests,
                times: known_times,
                within: self.within,
            };
            let reached = entity.longest_chain(&mut self.scratch);
            if reached > 0 {
                starts.push((piece, span.start));
                chains.lengths.push(reached);
                if self.traces_rows {
                    chains
                        .rows
                        .extend(entity.first_chain(&mut self.scratch[..reached]).map(|row| span.start + row));
                }
            }
        }
        Ok(Some(Findings { events, starts, details: chains }))
    }

    fn finish(&mut self) -> Result<Option<Findings<Chains>>> {
        Ok(None)
    }
}

/// The rows of one entity.
struct FunnelEntity<'a, T: Ticks> {
    keys: &'a [TestKey],
    /// The steps that each key meets.
    steps_of: &'a [TestSet],
    /// Those of as many rows as have one. The others come last.
    times: &'a [T::Native],
    within: Option<T::Native>,
}

impl<T: Ticks> FunnelEntity<'_, T> {
    fn steps(&self, row: usize) -> &[usize] {
        &self.steps_of[self.keys[row] as usize]
    }

    #[inline(always)]
    fn is_within(&self, first: usize, last: usize) -> bool {
        let Some(within) = self.within.filter(|_| first < last) else { return true };
        let span = self.times.get(last).and_then(|&last| T::between(self.times[first], last));
        span.is_some_and(|span| span <= within)
    }

    /// Of the chains that have reached a step, the one that starts last has the most time left. So that start is kept.
    fn longest_chain(&self, starts: &mut [Option<usize>]) -> usize {
        let mut reached = 0;
        for row in 0..self.keys.len() {
            // From the last step down, so that one row meets only one step of a chain.
            for &step in self.steps(row).iter().rev() {
                let start = if step == 0 { Some(row) } else { starts[step - 1].filter(|_| step <= reached) };
                if let Some(start) = start.filter(|&start| self.is_within(start, row)) {
                    starts[step] = Some(start);
                    reached = reached.max(step + 1);
                }
            }
            if reached == starts.len() {
                break;
            }
        }
        reached
    }

    /// The rows of the chain that starts first, of those with a step for each of `ends`. There must be one.
    fn first_chain(&self, ends: &mut [Option<usize>]) -> impl Iterator<Item = usize> + use<'_, T> {
        let reached = ends.len();
        // For each step, the row at which the earliest way from here through it and all later steps ends.
        ends.fill(None);
        let mut first = 0;
        for row in (0..self.keys.len()).rev() {
            for &step in self.steps(row).iter().take_while(|&&step| step < reached) {
                ends[step] = if step + 1 == reached { Some(row) } else { ends[step + 1] };
                if step == 0 && ends[0].is_some_and(|last| self.is_within(row, last)) {
                    first = row;
                }
            }
        }
        let mut rows = first..self.keys.len();
        (0..reached).filter_map(move |step| rows.find(|&row| self.steps(row).binary_search(&step).is_ok()))
    }
}
