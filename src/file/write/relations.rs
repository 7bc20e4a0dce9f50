//! Finds, in the first rows of a table, its entity and the columns that others determine.
//!
//! Each column is compared with a bounded number of others, so the work is linear in the columns.

use arrow::array::{ArrayRef, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;

use super::column::ColumnWriter;
use crate::array::Interner;
use crate::code::{Key, stretches};
use crate::error::Result;
use crate::file::storage::changes::{ChangeFinder, Entities, usual_step};
use crate::file::storage::choice::ColumnSample;
use crate::file::storage::values::words::ValueForm;
use crate::file::storage::walk::dependent::writer::{exceptions, extend_map};
use crate::file::storage::walk::entropy::{exception_bits, walk_bits};
use crate::file::storage::walk::writer::WalkPolicy;

/// How many other columns each is compared with.
const NEIGHBOURS: usize = 24;
/// The entity is found on at least this many rows, however small the first batches are.
const ENTITY_ROWS: usize = 1 << 13;
/// The most slices that are looked at.
const SLICES: usize = 4;
/// A parent has at least this many rows in the sample for each of its states.
const ROWS_FOR_EACH_STATE: usize = 8;
/// A map must save this share of its column, and this many bits, to be worth its slower reads.
const LEAST_GAIN: (f64, f64) = (0.25, 4000.0);

/// The column whose runs the most others could share, going by the first slices. It is the `declared` one if there is one.
pub(super) fn find_entities(slices: &[RecordBatch], declared: Option<usize>) -> Result<Option<Entities>> {
    let Some(first) = slices.first() else { return Ok(None) };
    let form = |column: usize| ValueForm::of(first.column(column).data_type());
    let entities = |column: usize| Some(Entities::new(column, form(column)?));
    if let Some(declared) = declared {
        return Ok(entities(declared));
    }
    let arrays = |column: usize| {
        let mut rows = 0;
        let is_needed = |array: &ArrayRef| {
            rows += array.len();
            rows - array.len() < ENTITY_ROWS
        };
        Vec::from_iter(slices.iter().map(|slice| slice.column(column).clone()).take_while(is_needed))
    };
    let starts = |column: usize, step| -> Result<Option<BooleanBuffer>> {
        let Some(mut changes) = form(column).map(|form| ChangeFinder::new(form, step)) else {
            return Ok(None);
        };
        let mut starts = BooleanBufferBuilder::new(ENTITY_ROWS);
        for array in arrays(column) {
            let Some(marked) = changes.mark(&array)? else { return Ok(None) };
            starts.append_buffer(&marked.starts);
        }
        // The first row starts a run in every column, so it says nothing.
        Ok(Some(starts.finish()).filter(|starts| (2..=starts.len() / 2).contains(&starts.count_set_bits())))
    };
    let mut candidates = Vec::new();
    let mut followers = Vec::new();
    for column in 0..first.num_columns() {
        let plain = starts(column, 0)?;
        let stepped =
            if plain.is_some() { plain.clone() } else { starts(column, usual_step(&arrays(column))?)? };
        followers.extend(stepped.map(|starts| (column, starts)));
        candidates.extend(plain.filter(|_| candidates.len() < NEIGHBOURS).map(|starts| (column, starts)));
    }
    let shared = |(column, own): &(usize, BooleanBuffer)| {
        let others = followers.iter().filter(|(other, starts)| other != column && (starts | own) == *own);
        others.map(|(_, starts)| starts.count_set_bits()).sum::<usize>()
    };
    let best = candidates
        .iter()
        .rev()
        .map(|candidate| (shared(candidate), candidate.0))
        .max_by_key(|&(runs, _)| runs);
    Ok(best.filter(|&(runs, _)| runs > 0).and_then(|(_, column)| entities(column)))
}

/// The sampled rows of a column that has few states.
struct KeyedSample<'a> {
    column: &'a ColumnWriter,
    sample: ColumnSample<'a>,
    keys: Vec<Key>,
    states: usize,
    /// About the bits of the sample as walk pages, and in its smallest storage once that is needed.
    walk_bits: f64,
    least_bits: std::cell::OnceCell<f64>,
}

impl KeyedSample<'_> {
    fn least_bits(&self) -> f64 {
        *self.least_bits.get_or_init(|| {
            let others = self.sample.smallest_of_our_own().ok().flatten().filter(|_| self.is_free());
            others.map_or(self.walk_bits, |(_, bytes)| self.walk_bits.min(8.0 * bytes))
        })
    }

    /// Whether the writer may choose its storage.
    fn is_free(&self) -> bool {
        matches!(self.column.walks, WalkPolicy::IfSmaller(_))
    }

    /// About the bits of the sample as a map over the keys of `parent`, if that could be worth it.
    fn bits_given(&self, parent: &Self) -> Option<f64> {
        let bits = |rows: usize| {
            let parents = &parent.keys[..rows];
            let keys = &self.keys[..rows];
            let mut map = Vec::new();
            extend_map(&mut map, parents, keys);
            let count = exceptions(&map, parents, keys).count() * self.keys.len() / rows;
            let bits = exception_bits(count, self.keys.len(), self.states)
                + parent.states as f64 * (self.states as f64).log2();
            Some(bits).filter(|&bits| is_worth_it(self.walk_bits, bits))
        };
        // The first rows rule most pairs out.
        bits(self.keys.len().min(1 << 12)).and_then(|_| bits(self.keys.len()))
    }
}

fn is_worth_it(before: f64, after: f64) -> bool {
    before - after >= LEAST_GAIN.1.max(LEAST_GAIN.0 * before)
}

/// The parent of each column that has one, going by the first slices of a table. No parent has a parent.
pub(super) fn find_parents(
    columns: &[ColumnWriter],
    slices: &[RecordBatch],
    entities: Option<&Entities>,
) -> Vec<Option<usize>> {
    let firsts = Vec::from_iter(
        slices.iter().scan(0, |end, slice| Some(std::mem::replace(end, *end + slice.num_rows()))),
    );
    let rows = slices.iter().map(RecordBatch::num_rows).sum::<usize>();
    let wanted = (SLICES << 13).div_ceil((rows / slices.len().max(1)).max(1)).next_multiple_of(SLICES);
    let picked = Vec::from_iter(stretches(slices.len(), wanted, SLICES).flatten());
    let keyed = columns.iter().filter(|_| columns.len() > 1).filter_map(|column| {
        let arrays: Vec<(usize, ArrayRef)> =
            picked.iter().map(|&at| (firsts[at], slices[at].column(column.position).clone())).collect();
        let is_entity = entities.is_some_and(|entities| entities.column == column.position);
        let sample = ColumnSample { field: &column.field, arrays, entities, is_entity };
        let mut interner = Interner::of_any_values(column.field.data_type()).ok()?;
        let mut keys = Vec::new();
        for (_, array) in &sample.arrays {
            interner
                .extend(array, &mut keys)
                .ok()
                .filter(|()| interner.list().len() * ROWS_FOR_EACH_STATE <= sample.rows())?;
        }
        let states = interner.list().len();
        (states > 1).then(|| KeyedSample {
            column,
            sample,
            walk_bits: walk_bits(&keys),
            keys,
            states,
            least_bits: Default::default(),
        })
    });
    let keyed = Vec::from_iter(keyed);

    // For each parent, the columns that could depend on it and the bits that each would save.
    let mut offers = vec![Vec::new(); keyed.len()];
    for (at, child) in
        keyed.iter().enumerate().filter(|(_, child)| child.is_free() && is_worth_it(child.walk_bits, 0.0))
    {
        let first = at.saturating_sub(NEIGHBOURS / 2).min(keyed.len().saturating_sub(NEIGHBOURS + 1));
        for parent in (first..keyed.len().min(first + NEIGHBOURS + 1)).filter(|&parent| parent != at) {
            let bits = child.bits_given(&keyed[parent]).filter(|&bits| is_worth_it(child.least_bits(), bits));
            offers[parent].extend(bits.map(|bits| (at, child.least_bits() - bits)));
        }
    }
    // A parent has to be walk pages, which may cost it more than its children save.
    let gain = |parent: usize, children: &[(usize, f64)]| {
        children.iter().map(|child| child.1).sum::<f64>()
            - (keyed[parent].walk_bits - keyed[parent].least_bits())
    };
    let mut order = Vec::from_iter((0..keyed.len()).filter(|&parent| !offers[parent].is_empty()));
    order.sort_by(|&a, &b| gain(b, &offers[b]).total_cmp(&gain(a, &offers[a])));
    let mut parents = vec![None; columns.len()];
    let mut is_taken = vec![false; keyed.len()];
    for parent in order {
        offers[parent].retain(|&(child, _)| !is_taken[child]);
        if !is_taken[parent] && gain(parent, &offers[parent]) >= LEAST_GAIN.1 {
            is_taken[parent] = true;
            for &(child, _) in &offers[parent] {
                is_taken[child] = true;
                parents[keyed[child].column.position] = Some(keyed[parent].column.position);
            }
        }
    }
    parents
}
