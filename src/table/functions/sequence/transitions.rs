//! Counts the steps from each state to each other.

use std::cmp::Reverse;
use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, UInt16Array};
use arrow::compute::take;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use foldhash::fast::RandomState;
use futures::TryStreamExt;
use hashbrown::HashMap;

use super::input::{Batches, Input};
use super::source::Source;
use super::steps::Steps;
use crate::array::{Interner, value_type};
use crate::code::Key;

/// Steps between this many first states are counted in a table, with no hashing.
const DENSE_STATES: usize = 256;

type Counts = HashMap<[Key; 2], i64, RandomState>;

pub(super) fn schema(source: &Source) -> SchemaRef {
    let state = value_type(&source.state_type);
    Arc::new(Schema::new(vec![
        Field::new("from_state", state.clone(), true),
        Field::new("to_state", state.clone(), true),
        Field::new("count", DataType::Int64, false),
        Field::new("probability", DataType::Float64, false),
    ]))
}

/// What one stretch of rows holds, in keys of its own.
struct Tally {
    steps: Steps,
    counts: Counts,
    /// The keys of its first and last rows.
    ends: Option<[Key; 2]>,
}

async fn tally(mut steps: Steps, mut batches: Batches) -> Result<Tally> {
    let (mut counts, mut ends) = (Counts::default(), None::<[Key; 2]>);
    let mut dense = vec![[0; DENSE_STATES]; DENSE_STATES];
    while let Some(batch) = batches.try_next().await? {
        steps.read(&batch)?;
        let keys = &steps.keys[..];
        if let (Some([_, last]), false) = (ends, steps.entity_starts.first() == Some(&0)) {
            *counts.entry([last, keys[0]]).or_default() += 1;
        }
        ends = Some([ends.map_or(keys[0], |[first, _]| first), keys[keys.len() - 1]]);
        let mut start = 0;
        for &end in steps.entity_starts.iter().chain([&keys.len()]) {
            let pairs = keys[std::mem::replace(&mut start, end)..end].windows(2);
            if steps.interner.list().len() <= DENSE_STATES {
                let dense = &mut dense[..DENSE_STATES];
                pairs.for_each(|pair| dense[usize::from(pair[0] as u8)][usize::from(pair[1] as u8)] += 1);
            } else {
                pairs.for_each(|pair| *counts.entry([pair[0], pair[1]]).or_default() += 1);
            }
        }
    }
    for (from, row) in (0..).zip(&dense[..steps.interner.list().len().min(DENSE_STATES)]) {
        for (to, count) in (0..).zip(row).filter(|&(_, &count)| count > 0) {
            *counts.entry([from, to]).or_default() += count;
        }
    }
    Ok(Tally { steps, counts, ends })
}

/// Counts the stretches of a scan in parallel, and then the steps across their edges.
pub(super) async fn count(input: Input, schema: SchemaRef, context: Arc<TaskContext>) -> Result<RecordBatch> {
    let spawn = |batches| Ok(SpawnedTask::spawn(tally(Steps::new(&input)?, batches)));
    let tasks = input.stretches(context)?.into_iter().map(spawn).collect::<Result<Vec<_>>>()?;
    let (mut interner, mut counts, mut before) = (Interner::new(&input.state_type)?, Counts::default(), None);
    for task in tasks {
        let tally =
            task.join_unwind().await.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))??;
        let (Some(ends), Some([first_entity, last_entity])) = (tally.ends, tally.steps.entities) else {
            continue;
        };
        let mut keys = Vec::new();
        interner.extend(tally.steps.interner.labels()?.values(), &mut keys)?;
        let translate = |pair: [Key; 2]| pair.map(|key| keys[usize::from(key)]);
        tally
            .counts
            .into_iter()
            .for_each(|(step, count)| *counts.entry(translate(step)).or_default() += count);
        let [first, last] = translate(ends);
        if let Some((key, _)) =
            before.replace((last, last_entity)).filter(|(_, entity)| *entity == first_entity)
        {
            *counts.entry([key, first]).or_default() += 1;
        }
    }
    table(schema, interner.labels()?.values(), counts)
}

/// The commonest steps come first.
fn table(schema: SchemaRef, labels: &ArrayRef, counts: Counts) -> Result<RecordBatch> {
    let (mut counts, mut totals) = (Vec::from_iter(counts), vec![0; labels.len()]);
    counts.sort_unstable_by_key(|&(step, count)| (Reverse(count), step));
    counts.iter().for_each(|&([from, _], count)| totals[usize::from(from)] += count);
    let states = |end: usize| {
        take(labels, &UInt16Array::from_iter_values(counts.iter().map(|(step, _)| step[end])), None)
    };
    let shares = counts.iter().map(|&([from, _], count)| count as f64 / totals[usize::from(from)] as f64);
    let columns: Vec<ArrayRef> = vec![
        states(0)?,
        states(1)?,
        Arc::new(Int64Array::from_iter_values(counts.iter().map(|&(_, count)| count))),
        Arc::new(Float64Array::from_iter_values(shares)),
    ];
    Ok(RecordBatch::try_new(schema, columns)?)
}
