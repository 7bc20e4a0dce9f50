//! Notices a log that was packed without its entity.

use std::fmt;

use arrow::array::ArrayRef;
use arrow::compute::cast;
use arrow::row::{RowConverter, SortField};
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use crate::Reader;
use crate::array::value_type;
use crate::error::Result;

const SAMPLE_ROWS: usize = 1 << 16;
/// Only this many columns are tried as the entity, and as states.
const MOST_COLUMNS: usize = 12;
const MOST_STATES: usize = 1000;
/// A column with fewer values than this is an attribute.
const LEAST_ENTITIES: usize = 8;
/// About what a model pays for each kind of step.
const STEP_BITS: f64 = 12.0;

/// A column that, as the entity, would shrink a file's states by a third or more.
#[derive(Debug)]
pub struct EntityHint {
    entity: String,
    time: Option<String>,
    saved: f64,
}

impl EntityHint {
    /// Looks at the first rows of a file that is no log.
    pub fn find(file: &Reader) -> Result<Option<Self>> {
        if file.entity().is_some() {
            return Ok(None);
        }
        let type_of = |column: usize| value_type(file.schema().field(column).data_type());
        let name_of = |column: usize| file.schema().field(column).name().clone();
        let is_discrete = |&column: &usize| {
            let data_type = type_of(column);
            data_type.is_integer() || data_type.is_string() || data_type.is_binary()
        };
        let all = 0..file.schema().fields().len();
        let mut samples = Vec::new();
        for column in all.clone().filter(is_discrete).take(MOST_COLUMNS) {
            let batches =
                file.scan_of(&[column]).with_rows(0..SAMPLE_ROWS).map(|batch| Ok(batch?.column(0).clone()));
            samples.push((column, EntitySample::new(&batches.collect::<Result<Vec<_>>>()?)?));
        }
        let states =
            samples.iter().filter(|(_, sample)| sample.distinct <= MOST_STATES.min(sample.keys.len() / 16));
        let states = Vec::from_iter(states.map(|(_, sample)| (sample, bits(sample.steps(None)))));
        let saving = |entity: &EntitySample| {
            // Sorting by any column shrinks those that it determines, so they show nothing.
            let free = states.iter().filter(|(states, _)| !entity.determines(states));
            let mut before = 0.0;
            let mut after = 0.0;
            for (states, stored) in free {
                // Nor does a gain that comes from the column's value, and not from the order of its rows.
                before += stored
                    .min(bits(entity.keys.iter().map(|&key| Some(key)).zip(states.keys.iter().copied())));
                after += bits(states.steps(Some(entity)));
            }
            Some(1.0 - after / before).filter(|&saved| saved >= 1.0 / 3.0)
        };
        let entities = samples
            .iter()
            .filter(|(_, sample)| (LEAST_ENTITIES..=sample.keys.len() / 2).contains(&sample.distinct));
        let best = entities
            .filter_map(|(column, sample)| Some((*column, saving(sample)?)))
            .max_by(|a, b| a.1.total_cmp(&b.1));
        let time = all
            .into_iter()
            .find(|&column| matches!(type_of(column), arrow::datatypes::DataType::Timestamp(..)));
        Ok(best.map(|(column, saved)| Self { entity: name_of(column), time: time.map(name_of), saved }))
    }
}

impl fmt::Display for EntityHint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Names are quoted as a shell needs them.
        let quoted = |name: &str| match name.chars().all(|c| c.is_alphanumeric() || "_.:".contains(c)) {
            true => name.to_owned(),
            false => format!("'{}'", name.replace('\'', r"'\''")),
        };
        let time = self.time.as_ref().map_or_else(String::new, |time| format!(" --time {}", quoted(time)));
        let entity = quoted(&self.entity);
        let percent = 100.0 * self.saved;
        write!(
            f,
            "this looks like a log; --entity {entity}{time} would shrink its states by about {percent:.0}%"
        )
    }
}

/// The first rows of a column, with its values numbered from 0.
struct EntitySample {
    keys: Vec<u32>,
    distinct: usize,
}

impl EntitySample {
    fn new(arrays: &[ArrayRef]) -> Result<Self> {
        let mut keys = Vec::new();
        let mut numbers = HashMap::<Vec<u8>, u32, RandomState>::default();
        for array in arrays {
            let plain = cast(array, value_type(array.data_type()))?;
            let rows = RowConverter::new(vec![SortField::new(plain.data_type().clone())])?
                .convert_columns(&[plain])?;
            for row in &rows {
                let next = numbers.len() as u32;
                keys.push(*numbers.entry_ref(row.data()).or_insert(next));
            }
        }
        Ok(Self { keys, distinct: numbers.len() })
    }

    /// For each row, the key of the last row before it of the same entity.
    fn steps(&self, entity: Option<&Self>) -> impl Iterator<Item = (Option<u32>, u32)> {
        let mut last = vec![None; entity.map_or(1, |entity| entity.distinct)];
        let owner = move |row: usize| entity.map_or(0, |entity| entity.keys[row] as usize);
        self.keys.iter().enumerate().map(move |(row, &key)| (last[owner(row)].replace(key), key))
    }

    /// Whether another column hardly ever changes among the rows that have one value in this one.
    fn determines(&self, other: &Self) -> bool {
        let changes = other.steps(Some(self)).filter(|&(from, to)| from.is_some_and(|from| from != to));
        1000 * changes.count() <= self.keys.len()
    }
}

/// The entropy of keys given their contexts, and the cost of that model.
fn bits(rows: impl Iterator<Item = (Option<u32>, u32)>) -> f64 {
    let mut counts = HashMap::<_, f64, RandomState>::default();
    let mut totals = HashMap::<_, f64, RandomState>::default();
    rows.for_each(|row| *counts.entry(row).or_default() += 1.0);
    counts.iter().for_each(|((context, _), count)| *totals.entry(*context).or_default() += count);
    counts.iter().map(|((context, _), count)| STEP_BITS + count * (totals[context] / count).log2()).sum()
}
