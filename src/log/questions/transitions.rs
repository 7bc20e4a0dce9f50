//! Counts the steps from each state to each other, and measures how long they take.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, Float64Array, Int64Array, PrimitiveArray};
use arrow::compute::cast;
use arrow::datatypes::{ArrowNativeType, DataType, ToByteSlice};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::code::Key;
use crate::error::{Error, Result};
use crate::log::clock::{Amount, Ticks, duration_type, duration_units, ticks_in_one, with_ticks};
use crate::log::query::Query;
use crate::log::question::{Call, Column, ColumnType, Counter, Parameter, Question, Wanted, Work};
use crate::log::read::{Events, Extent, Reads, StateForm, TimesOf};
use crate::log::tally::{BytesInterner, Group, SpanTotals, Tally, Totals, TotalsRule, kept_values};

/// Steps between this many first states are counted in a table, with no hashing.
const DENSE_STATES: usize = 256;
/// The length of a row of that table. Rows that were a power of two apart would evict each other from the cache.
const STRIDE: usize = DENSE_STATES + 11;

impl Query {
    /// The steps from one state to the next, commonest first: `from_state`, `to_state`, `count`, `probability`,
    /// `min_duration`, `mean_duration` and `max_duration`.
    pub fn transitions(column: impl Into<String>) -> Self {
        Self::new::<Transitions>(column)
    }
}

pub(super) struct Transitions;

impl Question for Transitions {
    const NAME: &'static str = "transitions";
    const PARAMETERS: &'static [Parameter] = &[];

    type Found = Totals;

    fn new(_: &Call) -> Result<Self> {
        Ok(Self)
    }

    fn columns(&self) -> Vec<Column<Totals>> {
        vec![
            Column::new("from_state", ColumnType::State, |totals| states(totals, 0)),
            Column::new("to_state", ColumnType::State, |totals| states(totals, 1)),
            Column::new("count", ColumnType::Frequency, Totals::counts),
            Column::new("probability", ColumnType::Share, Totals::shares),
            Column::new("min_duration", ColumnType::Duration, |totals| extremes(totals, |spans| spans.least)),
            Column::new("mean_duration", ColumnType::MeanDuration, means),
            Column::new("max_duration", ColumnType::Duration, |totals| extremes(totals, |spans| spans.most)),
            Column::kept(Totals::kept),
        ]
    }

    fn reads(&self, wanted: Wanted) -> Reads {
        Reads {
            extent: Extent::Neighbours,
            states: StateForm::Keys,
            times: TimesOf::every_entity_if(wanted.times),
            tests: Vec::new(),
            ignores_other_rows: false,
        }
    }

    fn work(&self, _: Wanted, time: Option<&DataType>) -> Work<Totals> {
        let by_labels =
            |step: &Group<'_>| step.state_keys().fold(0, |rank, key| rank << Key::BITS | u32::from(key));
        Work::Count {
            counter: with_ticks!(time, T => Box::new(StepCounter::<T>::new(time.is_some()))),
            rule: TotalsRule { shared_states: 1, tie_rank: by_labels },
            found: |totals| totals,
        }
    }
}

fn states(totals: &Totals, end: usize) -> Result<ArrayRef> {
    totals.states(totals.groups().filter_map(|step| step.state_keys().nth(end)))
}

fn extremes(totals: &Totals, extreme: fn(SpanTotals) -> Amount) -> Result<ArrayRef> {
    let time = totals.time_type()?;
    with_ticks!(Some(time), T => {
        let units = ArrowNativeType::usize_as(duration_units(time) as usize);
        let spans = totals.groups().map(|step| Some(T::floor(extreme(step.span_totals()?))?.mul_wrapping(units)));
        T::write(spans.collect(), &duration_type(time)?)
    })
}

/// A mean of durations is rounded down to their unit.
fn means(totals: &Totals) -> Result<ArrayRef> {
    let time = totals.time_type()?;
    let duration = duration_type(time)?;
    let spans = totals.groups().map(Group::span_totals);
    if duration.is_numeric() {
        let mean = |spans: SpanTotals| spans.sum.to_float() / spans.count as f64 / ticks_in_one(time);
        return Ok(Arc::new(Float64Array::from_iter(spans.map(|spans| spans.map(mean)))));
    }
    let mean = |spans: SpanTotals| match spans.sum {
        Amount::Integer(sum) => {
            Some((sum * i128::from(duration_units(time)) / i128::from(spans.count)) as i64)
        }
        Amount::Float(_) => None,
    };
    Ok(cast(&Int64Array::from_iter(spans.map(|spans| spans.and_then(mean))), &duration)?)
}

/// The spans of those steps of one kind whose rows both have a time.
struct StepSpans<T: Ticks> {
    count: i64,
    least: T::Native,
    most: T::Native,
    sum: T::Sum,
}

impl<T: Ticks> Default for StepSpans<T> {
    fn default() -> Self {
        Self { count: 0, least: T::Native::MAX_TOTAL_ORDER, most: T::Native::ZERO, sum: T::Sum::default() }
    }
}

impl<T: Ticks> StepSpans<T> {
    #[inline(always)]
    fn add(&mut self, start: T::Native, end: T::Native) -> Result<()> {
        let Some(span) = T::between(start, end) else {
            return Err(Error::limit("a step is too long for the type of its duration"));
        };
        self.count += 1;
        T::add(&mut self.sum, span);
        if span.is_lt(self.least) | span.is_gt(self.most) {
            self.widen(span);
        }
        Ok(())
    }

    #[cold]
    fn widen(&mut self, span: T::Native) {
        self.least = if span.is_lt(self.least) { span } else { self.least };
        self.most = if span.is_gt(self.most) { span } else { self.most };
    }

    fn totals(&self) -> SpanTotals {
        let [least, most] = [self.least, self.most].map(T::to_amount);
        SpanTotals { count: self.count, least, most, sum: T::sum_to_amount(self.sum) }
    }
}

/// A kind of step: the number of its first row's kept values, and its two keys.
type StepKind = (u32, [Key; 2]);

/// A value for each kind of step.
#[derive(Default)]
struct StepTable<V> {
    /// It has a row of [`STRIDE`] for each of the first states, with the first kept values.
    dense: Vec<V>,
    sparse: SparseSteps<V>,
}

type SparseSteps<V> = HashMap<StepKind, V, RandomState>;

/// The value of a step in the parts of a table. A loop can keep those in registers, and the parts of the step too.
#[inline(always)]
fn entry<'a, V: Default>(
    dense: &'a mut [V],
    sparse: &'a mut SparseSteps<V>,
    kept: u32,
    from: Key,
    to: Key,
) -> &'a mut V {
    #[cold]
    #[inline(never)]
    fn hashed<V: Default>(sparse: &mut SparseSteps<V>, kept: u32, from: Key, to: Key) -> &mut V {
        sparse.entry((kept, [from, to])).or_default()
    }
    match kept == 0 && usize::from(from | to) < DENSE_STATES {
        true => &mut dense[usize::from(from) * STRIDE + usize::from(to)],
        false => hashed(sparse, kept, from, to),
    }
}

impl<V: Default> StepTable<V> {
    fn make_room(&mut self, states: usize) {
        self.dense.resize_with(states.min(DENSE_STATES) * STRIDE, V::default);
    }

    #[inline(always)]
    fn at(&mut self, (kept, [from, to]): StepKind) -> &mut V {
        entry(&mut self.dense, &mut self.sparse, kept, from, to)
    }

    fn drain(&mut self) -> impl Iterator<Item = (StepKind, V)> {
        let step = |at: usize| (0, [(at / STRIDE) as Key, (at % STRIDE) as Key]);
        let dense = self.dense.drain(..).enumerate().map(move |(at, value)| (step(at), value));
        dense.chain(std::mem::take(&mut self.sparse))
    }
}

struct StepCounter<T: Ticks> {
    has_times: bool,
    /// The steps whose spans are not known.
    untimed: StepTable<i64>,
    timed: StepTable<StepSpans<T>>,
    kept: BytesInterner,
    /// The kept values, the key and the time of the last row.
    last: (Vec<u8>, Key, Option<T::Native>),
}

impl<T: Ticks> StepCounter<T> {
    fn new(has_times: bool) -> Self {
        Self {
            has_times,
            untimed: StepTable::default(),
            timed: StepTable::default(),
            kept: BytesInterner::default(),
            last: (Vec::new(), 0, None),
        }
    }

    /// Counts the steps within some rows that have no times. `kept` gives the number of each row's kept values.
    #[inline(never)]
    fn count_untimed(&mut self, keys: &[Key], ends: &[u32], kept: impl Fn(usize) -> u32) {
        let StepTable { dense, sparse } = &mut self.untimed;
        let dense = &mut dense[..];
        // Counting every pair and taking back those across entities keeps the loop free of branches.
        let mut from = keys[0];
        for (row, &to) in keys[1..].iter().enumerate() {
            *entry(dense, sparse, kept(row), from, to) += 1;
            from = to;
        }
        for row in ends[..ends.len() - 1].iter().map(|&end| end as usize - 1) {
            *entry(dense, sparse, kept(row), keys[row], keys[row + 1]) -= 1;
        }
    }

    /// Counts the steps between some rows of one entity, which all have times.
    #[inline(never)]
    fn count_timed(&mut self, keys: &[Key], times: &[T::Native], kept: impl Fn(usize) -> u32) -> Result<()> {
        let mut rows = keys.iter().copied().zip(times.iter().copied());
        let Some((mut from, mut start)) = rows.next() else { return Ok(()) };
        let StepTable { dense, sparse } = &mut self.timed;
        let dense = &mut dense[..];
        for (row, (to, end)) in rows.enumerate() {
            entry(dense, sparse, kept(row), from, to).add(start, end)?;
            from = to;
            start = end;
        }
        Ok(())
    }

    fn count_within(
        &mut self,
        events: &Events,
        times: Option<&PrimitiveArray<T>>,
        kept: impl Fn(usize) -> u32,
    ) -> Result<()> {
        let keys = events.state_keys()?;
        let Some(times) = times else {
            self.count_untimed(keys, &events.ends, kept);
            return Ok(());
        };
        for span in events.spans() {
            let nulls = times.nulls().map_or(0, |nulls| nulls.slice(span.start, span.len()).null_count());
            let timed = span.start..span.end - nulls;
            self.count_timed(&keys[timed.clone()], &times.values()[timed.clone()], |row| {
                kept(span.start + row)
            })?;
            for row in timed.end.saturating_sub(1).max(span.start)..span.end - 1 {
                *self.untimed.at((kept(row), [keys[row], keys[row + 1]])) += 1;
            }
        }
        Ok(())
    }
}

impl<T: Ticks> Counter for StepCounter<T> {
    fn count(&mut self, events: &Events, _: &mut Tally) -> Result<()> {
        let keys = events.state_keys()?;
        let times = self.has_times.then(|| T::read(events.times()?)).transpose()?;
        let time =
            |row: usize| times.as_ref().filter(|times| times.is_valid(row)).map(|times| times.value(row));
        let kept = kept_values(events, 0..keys.len())?;
        let kept_at = |row: usize| kept.as_ref().map_or(&[][..], |kept| kept.row(row).data());
        self.untimed.make_room(events.meanings.labels.len());
        self.timed.make_room(if self.has_times { events.meanings.labels.len() } else { 0 });

        let last = keys.len() - 1;
        let (kept_before, key_before, time_before) =
            std::mem::replace(&mut self.last, (kept_at(last).to_vec(), keys[last], time(last)));
        if events.continues {
            let step = (self.kept.intern(&kept_before) as u32, [key_before, keys[0]]);
            match time_before.zip(time(0)) {
                Some((start, end)) => self.timed.at(step).add(start, end)?,
                None => *self.untimed.at(step) += 1,
            }
        }
        match &kept {
            None => {
                self.kept.intern(&[]);
                self.count_within(events, times.as_ref(), |_| 0)
            }
            Some(kept) => {
                let numbers =
                    Vec::from_iter(kept.iter().map(|values| self.kept.intern(values.data()) as u32));
                self.count_within(events, times.as_ref(), |row| numbers[row])
            }
        }
    }

    fn flush(&mut self, tally: &mut Tally) {
        let kept = std::mem::take(&mut self.kept);
        let untimed = self.untimed.drain().map(|(step, count)| (step, count, None));
        let timed = self.timed.drain().map(|(step, spans)| (step, spans.count, Some(spans.totals())));
        let mut steps = Vec::from_iter(untimed.chain(timed).filter(|&(_, count, _)| count > 0));
        // The order of a hash table would show in that of the answer's ties.
        steps.sort_by_key(|&(step, ..)| step);
        for ((number, keys), count, spans) in steps {
            let spans = &spans.map(SpanTotals::to_bytes).unwrap_or_default();
            tally.add(Group { kept: kept.get(number as usize), states: keys.to_byte_slice(), count, spans });
        }
    }

    fn memory_bytes(&self) -> usize {
        self.untimed.sparse.allocation_size() + self.timed.sparse.allocation_size() + self.kept.memory_bytes()
    }
}
