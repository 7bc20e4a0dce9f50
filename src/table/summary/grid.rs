//! Numbers the cells of one window.
//!
//! Columns that come as keys are *inner*: their keys are the digits of a number, so no value is looked at. The
//! others are *outer*: their values are hashed once for each run. A cell's *slot* is its outer group's number,
//! followed by those digits. Low slots are their own cell numbers, and a hash table numbers the rest.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::UInt32Type;
use datafusion::error::Result;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::groups::OuterGroups;
use crate::array::{Coded, Coding, Keys, gather, lengths, starts_of, value_type};
use crate::code::Cpu;

/// The most slots that are their own cell numbers, and the most for each row of the window.
const DIRECT_SLOTS: usize = 1 << 20;
const DIRECT_SLOTS_A_ROW: usize = 4;
/// Rows are taken a stretch at a time if a stretch has this many on average.
const LEAST_STRETCH_ROWS: usize = 6;

/// An inner column.
struct InnerColumn {
    column: usize,
    labels: ArrayRef,
    /// What one step of its key adds to a slot.
    unit: u32,
}

pub(super) struct Grid {
    inner: Vec<InnerColumn>,
    /// The slots of each outer group.
    width: usize,
    outer: Vec<usize>,
    groups: OuterGroups,
    /// The slots below this are cell numbers.
    direct: usize,
    hashed: HashMap<u64, u32, RandomState>,
    /// The slots of the cells from `direct` on.
    slots: Vec<u64>,
}

/// The cells of the rows of a batch.
pub(super) struct RowCells {
    /// One for each stretch.
    pub(super) cells: Vec<u32>,
    /// The row after each stretch, unless each row is a stretch of its own.
    pub(super) ends: Option<Vec<u32>>,
}

impl Grid {
    /// A grid for a window of this many rows, from its first keys. Only a bare column keeps its labels throughout.
    pub(super) fn new(keys: &[Coded], is_bare: &[bool], rows: usize) -> Result<Self> {
        let mut inner = Vec::new();
        let mut outer = Vec::new();
        let mut width = 1u32;
        for (column, Coded { values, layout }) in keys.iter().enumerate() {
            match width.checked_mul(values.len() as u32) {
                Some(wider) if is_bare[column] && matches!(layout, Coding::Keys(_)) => {
                    inner.push(InnerColumn { column, labels: Arc::clone(values), unit: width });
                    width = wider;
                }
                _ => outer.push(column),
            }
        }
        let width = width as usize;
        let most_groups = DIRECT_SLOTS.min(DIRECT_SLOTS_A_ROW * rows) / width;
        let direct = width * if outer.is_empty() { most_groups.min(1) } else { most_groups };
        Ok(Self {
            inner,
            width,
            outer,
            groups: OuterGroups::Empty,
            direct,
            hashed: HashMap::default(),
            slots: Vec::new(),
        })
    }

    /// One more than the highest number that a cell may have so far.
    pub(super) fn len(&self) -> usize {
        match self.slots.len() {
            0 => self.direct.min(self.width * self.groups.len().max(1)),
            hashed => self.direct + hashed,
        }
    }

    /// How many entries its hash tables have.
    pub(super) fn entries(&self) -> usize {
        self.slots.len().max(self.groups.len())
    }

    pub(super) fn memory_bytes(&self) -> usize {
        self.groups.memory_bytes() + self.hashed.allocation_size() + size_of_val(&self.slots[..])
    }

    pub(super) fn place(&mut self, keys: &[Coded], rows: usize) -> Result<RowCells> {
        let outer = self.outer.iter().map(|&column| keys[column].changes());
        let outer = outer.reduce(|all, own| &all | &own).unwrap_or_else(|| first_of(rows));
        let run_starts = starts_of(&outer);
        let groups = self.groups_at(keys, &run_starts)?;

        let changes = self.inner.iter().fold(outer, |all, digit| &all | &keys[digit.column].changes());
        let starts = (changes.count_set_bits() * LEAST_STRETCH_ROWS <= rows).then(|| starts_of(&changes));
        let mut cells = self.digits(keys, starts.as_deref(), rows);
        let mut done = 0;
        for (group, run_end) in groups.into_iter().zip(ends_of(&run_starts, rows)) {
            let end = match &starts {
                Some(starts) => done + starts[done..].iter().take_while(|&&start| start < run_end).count(),
                None => run_end as usize,
            };
            self.number(group, &mut cells[std::mem::replace(&mut done, end)..end]);
        }
        Ok(RowCells { cells, ends: starts.map(|starts| ends_of(&starts, rows).collect()) })
    }

    /// The outer groups of some rows.
    fn groups_at(&mut self, keys: &[Coded], rows: &ScalarBuffer<u32>) -> Result<Vec<usize>> {
        if self.outer.is_empty() {
            return Ok(vec![0]);
        }
        let values = self.outer.iter().map(|&column| {
            let values = keys[column].pick(rows)?;
            Ok(cast(&values, value_type(values.data_type()))?)
        });
        self.groups.number(values.collect::<Result<_>>()?)
    }

    /// The inner part of the slot of each of `starts`, or else of each row.
    fn digits(&self, keys: &[Coded], starts: Option<&[u32]>, rows: usize) -> Vec<u32> {
        #[inline(always)]
        fn add<K: Copy + Into<u32>>(slots: &mut [u32], keys: &[K], unit: u32) {
            slots.iter_mut().zip(keys).for_each(|(slot, &key)| *slot += key.into() * unit);
        }
        let mut slots = vec![0; starts.map_or(rows, <[u32]>::len)];
        for digit in &self.inner {
            let Coding::Keys(own) = &keys[digit.column].layout else {
                unreachable!("a bare column has one layout in a window")
            };
            let own = starts.map_or_else(|| own.clone(), |starts| own.pick(starts));
            Cpu::fastest().run(
                #[inline(always)]
                |_| match &own {
                    Keys::Narrow(own) => add(&mut slots, own, digit.unit),
                    Keys::Wide(own) => add(&mut slots, own, digit.unit),
                },
            );
        }
        slots
    }

    /// Turns the inner parts of slots of one outer group into cell numbers.
    #[inline]
    fn number(&mut self, group: usize, cells: &mut [u32]) {
        let base = group as u64 * self.width as u64;
        if base >= self.direct as u64 {
            for cell in cells {
                let slot = base + u64::from(*cell);
                *cell = *self.hashed.entry(slot).or_insert_with(|| {
                    self.slots.push(slot);
                    (self.direct + self.slots.len() - 1) as u32
                });
            }
        } else if base > 0 {
            cells.iter_mut().for_each(|cell| *cell += base as u32);
        }
    }

    /// The keys of its cells.
    pub(super) fn finish(mut self) -> Result<GridLabels> {
        Ok(GridLabels { outer: std::mem::take(&mut self.groups).finish()?, grid: self })
    }
}

/// A finished grid.
pub(super) struct GridLabels {
    grid: Grid,
    /// The values of each outer column, by group.
    outer: Vec<ArrayRef>,
}

impl GridLabels {
    /// The keys of some cells. An outer column is no dictionary.
    pub(super) fn of(&self, cells: &[u32]) -> Result<Vec<ArrayRef>> {
        let Grid { inner, width, outer, direct, slots, .. } = &self.grid;
        let slot = |&cell: &u32| (cell as usize).checked_sub(*direct).map_or(cell.into(), |at| slots[at]);
        let (groups, digits): (Vec<u32>, Vec<u32>) = cells
            .iter()
            .map(slot)
            .map(|slot| ((slot / *width as u64) as u32, (slot % *width as u64) as u32))
            .unzip();
        let groups = ScalarBuffer::from(groups);
        let mut columns = Vec::new();
        for (&column, values) in outer.iter().zip(&self.outer) {
            columns.push((column, gather::<UInt32Type>(values, groups.clone())?));
        }
        for InnerColumn { column, labels, unit } in inner {
            let states = labels.len() as u32;
            let keys = digits.iter().map(|digits| digits / unit % states).collect();
            columns.push((*column, gather::<UInt32Type>(labels, keys)?));
        }
        columns.sort_by_key(|(column, _)| *column);
        Ok(columns.into_iter().map(|(_, values)| values).collect())
    }
}

impl RowCells {
    /// Adds its rows to the counts of their cells.
    pub(super) fn count(&self, counts: &mut [u32]) {
        match &self.ends {
            Some(ends) => self
                .cells
                .iter()
                .zip(lengths(ends))
                .for_each(|(&cell, len)| counts[cell as usize] += len as u32),
            None => {
                // Neighbours often share a cell, and each would wait for the other's store.
                let quarter = self.cells.len() / 4;
                let [a, b, c, d] = [0, 1, 2, 3].map(|part| &self.cells[part * quarter..][..quarter]);
                for at in 0..quarter {
                    for cell in [a[at], b[at], c[at], d[at]] {
                        counts[cell as usize] += 1;
                    }
                }
                self.cells[4 * quarter..].iter().for_each(|&cell| counts[cell as usize] += 1);
            }
        }
    }

    /// The cell of each row.
    pub(super) fn by_row(&self) -> Vec<usize> {
        let cells = self.cells.iter().map(|&cell| cell as usize);
        let Some(ends) = &self.ends else { return cells.collect() };
        let mut by_row = Vec::with_capacity(ends.last().map_or(0, |&rows| rows as usize));
        cells.zip(ends).for_each(|(cell, &end)| by_row.resize(end as usize, cell));
        by_row
    }
}

/// Marks the first of some rows.
fn first_of(rows: usize) -> BooleanBuffer {
    let mut words = vec![0u64; rows.div_ceil(64)];
    words[0] = 1u64.to_le();
    BooleanBuffer::new(words.into(), 0, rows)
}

fn ends_of(starts: &[u32], rows: usize) -> impl Iterator<Item = u32> {
    starts[1..].iter().copied().chain([rows as u32])
}
