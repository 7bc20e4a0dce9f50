//! Counts the steps from each state to each other, and measures how long they take.

use std::cmp::Reverse;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowNativeTypeOp, AsArray, FixedSizeBinaryArray, Float64Array, Int64Array,
    PrimitiveArray, UInt16Array,
};
use arrow::compute::{cast, take};
use arrow::datatypes::{ArrowNativeType, DataType, Int64Type, UInt16Type};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::shape::{Answer, Answerer, States, Wanted};
use crate::code::Key;
use crate::error::{Error, Result};
use crate::sequence::clock::{Amount, Ticks, duration_type, duration_units, ticks_in_one, with_ticks};
use crate::sequence::rows::Rows;

/// Steps between this many first states are tallied in a table, with no hashing.
const DENSE_STATES: usize = 256;
/// The length of a row of that table. Rows that were a power of two apart would evict each other from the cache.
const STRIDE: usize = DENSE_STATES + 11;

/// The spans of those steps of one kind whose rows both have a time.
struct Spans<T: Ticks> {
    count: i64,
    least: T::Native,
    most: T::Native,
    sum: T::Sum,
}

impl<T: Ticks> Default for Spans<T> {
    fn default() -> Self {
        Self { count: 0, least: T::Native::MAX_TOTAL_ORDER, most: T::Native::ZERO, sum: T::Sum::default() }
    }
}

impl<T: Ticks> Spans<T> {
    #[inline(always)]
    fn add(&mut self, span: T::Native) {
        self.count += 1;
        T::add(&mut self.sum, span);
        if span.is_lt(self.least) | span.is_gt(self.most) {
            self.widen(span);
        }
    }

    #[cold]
    fn widen(&mut self, span: T::Native) {
        self.least = if span.is_lt(self.least) { span } else { self.least };
        self.most = if span.is_gt(self.most) { span } else { self.most };
    }
}

/// A value for each kind of step.
#[derive(Default)]
struct Table<V> {
    /// It has a row of [`STRIDE`] for each of the first states.
    dense: Vec<V>,
    sparse: Sparse<V>,
}

type Sparse<V> = HashMap<[Key; 2], V, RandomState>;

/// The value of a step in the parts of a table. A loop can keep those in registers.
#[inline(always)]
fn entry<'a, V: Default>(dense: &'a mut [V], sparse: &'a mut Sparse<V>, from: Key, to: Key) -> &'a mut V {
    #[cold]
    fn hashed<V: Default>(sparse: &mut Sparse<V>, step: [Key; 2]) -> &mut V {
        sparse.entry(step).or_default()
    }
    match usize::from(from | to) < DENSE_STATES {
        true => &mut dense[usize::from(from) * STRIDE + usize::from(to)],
        false => hashed(sparse, [from, to]),
    }
}

impl<V: Default> Table<V> {
    fn make_room(&mut self, states: usize) {
        self.dense.resize_with(states.min(DENSE_STATES) * STRIDE, V::default);
    }

    #[inline(always)]
    fn at(&mut self, from: Key, to: Key) -> &mut V {
        entry(&mut self.dense, &mut self.sparse, from, to)
    }

    fn drain(&mut self) -> impl Iterator<Item = ([Key; 2], V)> {
        let step = |at: usize| [(at / STRIDE) as Key, (at % STRIDE) as Key];
        self.dense.drain(..).enumerate().map(move |(at, value)| (step(at), value)).chain(self.sparse.drain())
    }
}

pub(super) struct Transitions<T: Ticks> {
    has_times: bool,
    /// The steps whose spans are not known.
    untimed: Table<i64>,
    timed: Table<Spans<T>>,
    /// The key and the time of the last row.
    last: (Key, Option<T::Native>),
}

impl<T: Ticks> Transitions<T> {
    pub(super) fn new(time: Option<&DataType>) -> Self {
        Self {
            has_times: time.is_some(),
            untimed: Table::default(),
            timed: Table::default(),
            last: (0, None),
        }
    }

    /// Counts the steps between some rows of one entity, which all have times.
    fn time(&mut self, keys: &[Key], times: &[T::Native]) -> Result<()> {
        let mut rows = keys.iter().zip(times);
        let Some((mut from, mut start)) = rows.next() else { return Ok(()) };
        let (dense, sparse) = (&mut self.timed.dense[..], &mut self.timed.sparse);
        for (to, end) in rows {
            let Some(span) = T::between(*start, *end) else {
                return Err(Error::limit("a step is too long for the type of its duration"));
            };
            entry(dense, sparse, *from, *to).add(span);
            (from, start) = (to, end);
        }
        Ok(())
    }
}

impl<T: Ticks> Answerer for Transitions<T> {
    fn read(&mut self, rows: &Rows, goes_on: bool, states: &States) -> Result<Option<Answer>> {
        let (keys, times) = (rows.keys(), self.has_times.then(|| T::read(rows.times())).transpose()?);
        self.untimed.make_room(states.values.len());
        self.timed.make_room(if self.has_times { states.values.len() } else { 0 });
        let time =
            |row: usize| times.as_ref().filter(|times| times.is_valid(row)).map(|times| times.value(row));
        match (std::mem::replace(&mut self.last, (keys[keys.len() - 1], time(keys.len() - 1))), time(0)) {
            _ if !goes_on => {}
            ((from, Some(start)), Some(end)) => self.time(&[from, keys[0]], &[start, end])?,
            ((from, _), _) => *self.untimed.at(from, keys[0]) += 1,
        }
        let Some(times) = times else {
            // Counting every pair and taking back those across entities keeps the loop free of branches.
            keys.windows(2).for_each(|pair| *self.untimed.at(pair[0], pair[1]) += 1);
            let edges = rows.ends[..rows.ends.len() - 1].iter().map(|&end| end as usize);
            edges.for_each(|end| *self.untimed.at(keys[end - 1], keys[end]) -= 1);
            return Ok(None);
        };
        for span in rows.spans() {
            // NULL times come last.
            let timed = span.start + span.len()
                - times.nulls().map_or(0, |nulls| nulls.slice(span.start, span.len()).null_count());
            self.time(&keys[span.start..timed], &times.values()[span.start..timed])?;
            let rest = &keys[timed.saturating_sub(1).max(span.start)..span.end];
            rest.windows(2).for_each(|pair| *self.untimed.at(pair[0], pair[1]) += 1);
        }
        Ok(None)
    }

    fn finish(&mut self, _: &States) -> Result<Vec<Answer>> {
        let untimed = self.untimed.drain().map(|(step, count)| (step, count, Spans::<T>::default()));
        let timed = self.timed.drain().map(|(step, spans)| (step, spans.count, spans));
        let steps: Vec<_> = untimed.chain(timed).filter(|&(_, count, _)| count > 0).collect();
        let partial = |steps: &[([Key; 2], i64, Spans<T>)]| {
            let mut columns: Vec<ArrayRef> = vec![
                Arc::new(UInt16Array::from_iter_values(steps.iter().flat_map(|step| step.0))),
                Arc::new(Int64Array::from_iter_values(steps.iter().flat_map(|step| [step.1, step.2.count]))),
            ];
            if self.has_times {
                let sums = steps.iter().map(|step| match T::amount(step.2.sum) {
                    Amount::Integer(sum) => sum.to_le_bytes(),
                    Amount::Float(sum) => i128::from(sum.to_bits()).to_le_bytes(),
                });
                let extremes = steps.iter().flat_map(|step| [step.2.least, step.2.most]);
                columns.push(Arc::new(PrimitiveArray::<T>::from_iter_values(extremes)));
                columns.push(Arc::new(FixedSizeBinaryArray::try_from_iter(sums)?));
            }
            Ok(Answer { rows: 1, columns })
        };
        steps.chunks(1 << 16).map(partial).collect()
    }
}

/// For each step: its two keys; its count and that of its spans; its least and greatest span; and their sum.
pub(super) fn partial_types(time: Option<&DataType>) -> Vec<DataType> {
    let ticks = with_ticks!(time, T => <T as arrow::array::ArrowPrimitiveType>::DATA_TYPE);
    let timed = time.map(|_| [ticks, DataType::FixedSizeBinary(16)]);
    [DataType::UInt16, DataType::Int64].into_iter().chain(timed.into_iter().flatten()).collect()
}

/// The type of the mean of durations of some type.
pub(super) fn mean_type(duration: &DataType) -> &DataType {
    if duration.is_numeric() { &DataType::Float64 } else { duration }
}

/// All the steps of one kind.
struct Total<T: Ticks> {
    count: i64,
    timed: i64,
    extremes: Option<[T::Native; 2]>,
    sum: Amount,
}

/// Adds up partial answers, each of which comes with the key that `labels` have for each of its own.
pub(super) fn combine<T: Ticks>(
    partials: Vec<(Vec<Key>, Vec<ArrayRef>)>,
    labels: &ArrayRef,
    time: Option<&DataType>,
    wanted: &Wanted,
) -> Result<Option<Answer>> {
    let mut totals = HashMap::<[Key; 2], Total<T>, RandomState>::default();
    for (keys, lists) in partials {
        let steps = lists[0].as_primitive::<UInt16Type>().values().as_chunks::<2>().0;
        let counts = lists[1].as_primitive::<Int64Type>().values().as_chunks::<2>().0;
        for (at, (step, &[count, timed])) in steps.iter().zip(counts).enumerate() {
            let empty = Total { count: 0, timed: 0, extremes: None, sum: T::amount(T::Sum::default()) };
            let total = totals.entry(step.map(|key| keys[usize::from(key)])).or_insert(empty);
            (total.count, total.timed) = (total.count + count, total.timed + timed);
            if timed > 0 {
                let [least, most] = [0, 1].map(|end| lists[2].as_primitive::<T>().value(2 * at + end));
                let [a, b] = total.extremes.unwrap_or([least, most]);
                total.extremes =
                    Some([if least.is_lt(a) { least } else { a }, if most.is_gt(b) { most } else { b }]);
                let bits = i128::from_le_bytes(
                    *lists[3].as_fixed_size_binary().value(at).first_chunk().unwrap_or(&[0; 16]),
                );
                total.sum = match total.sum {
                    Amount::Integer(sum) => Amount::Integer(sum + bits),
                    Amount::Float(sum) => Amount::Float(sum + f64::from_bits(bits as u64)),
                };
            }
        }
    }
    let (mut steps, mut leaving) = (Vec::from_iter(totals), vec![0; labels.len()]);
    steps.sort_unstable_by_key(|(step, total)| (Reverse(total.count), *step));
    steps.iter().for_each(|([from, _], total)| leaving[usize::from(*from)] += total.count);
    let states = |end: usize| {
        take(labels, &UInt16Array::from_iter_values(steps.iter().map(|(step, _)| step[end])), None)
    };
    let totals = || steps.iter().map(|(_, total)| total);
    wanted.answer(steps.len(), |name| {
        Ok(match (name, time) {
            ("from_state", _) => states(0)?,
            ("to_state", _) => states(1)?,
            ("count", _) => Arc::new(Int64Array::from_iter_values(totals().map(|total| total.count))),
            ("min_duration", Some(time)) => extremes(totals(), 0, time)?,
            ("max_duration", Some(time)) => extremes(totals(), 1, time)?,
            ("mean_duration", Some(time)) => means(totals(), time)?,
            _ => {
                let shares = steps
                    .iter()
                    .map(|([from, _], total)| total.count as f64 / leaving[usize::from(*from)] as f64);
                Arc::new(Float64Array::from_iter_values(shares))
            }
        })
    })
}

fn extremes<'a, T: Ticks>(
    totals: impl Iterator<Item = &'a Total<T>>,
    end: usize,
    time: &DataType,
) -> Result<ArrayRef> {
    let spans = totals.map(|total| total.extremes.map(|extremes| extremes[end]));
    let units = T::Native::from_usize(duration_units(time) as usize).unwrap_or(T::Native::ONE);
    T::write(spans.map(|span| span.map(|span| span.mul_wrapping(units))).collect(), &duration_type(time)?)
}

/// A mean of durations is rounded down to their unit.
fn means<'a, T: Ticks>(totals: impl Iterator<Item = &'a Total<T>>, time: &DataType) -> Result<ArrayRef> {
    let (timed, duration) =
        (totals.map(|total| (total.timed > 0).then_some((total.sum, total.timed))), duration_type(time)?);
    let float = |sum| match sum {
        Amount::Integer(sum) => sum as f64,
        Amount::Float(sum) => sum,
    };
    if duration.is_numeric() {
        let means =
            timed.map(|total| total.map(|(sum, count)| float(sum) / count as f64 / ticks_in_one(time)));
        return Ok(Arc::new(means.collect::<Float64Array>()));
    }
    let mean = |(sum, count): (Amount, i64)| match sum {
        Amount::Integer(sum) => Some((sum * i128::from(duration_units(time)) / i128::from(count)) as i64),
        Amount::Float(_) => None,
    };
    Ok(cast(&timed.map(|total| total.and_then(mean)).collect::<Int64Array>(), &duration)?)
}
