//! Tables for scans, in which a step is one load and one copy, and never a branch.
//!
//! A scan writes every row, so unlike a lookup it gains from larger slots. Each holds its rows itself. A
//! phrase too long for one slot goes on in slots that take no bits, and short codes that fit the width of
//! a table together share a slot.

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::tables::{LookupStep, MAX_STEP_BITS, Tables};
use crate::code::{Key, KeyWidth};

/// Tables are widened for as long as all together have at most this many slots.
const WIDENED_SLOTS: usize = 1 << 12;
/// Small slots are used unless the average step would fill more than this share of one.
const FULLNESS: f32 = 0.7;

/// One step of a scan. With `ROWS` keys it takes 16 or 32 bytes.
#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub(super) struct ScanSlot<K, const ROWS: usize> {
    /// The rows that it emits, and then padding.
    pub(super) text: [K; ROWS],
    /// The next step is `slots[next + (the next bits & mask)]`.
    pub(super) next: u32,
    pub(super) mask: u16,
    pub(super) bits: u8,
    pub(super) rows: u8,
}

/// The slots of every table. Slot `v` takes no bits, emits the state of vertex `v` and leads to its table.
pub(super) enum ScanTables {
    Narrow(Vec<ScanSlot<u8, 8>>),
    NarrowLong(Vec<ScanSlot<u8, 24>>),
    Wide(Vec<ScanSlot<Key, 4>>),
    WideLong(Vec<ScanSlot<Key, 12>>),
}

impl ScanTables {
    pub(super) fn new(tables: &Tables, states: usize, widens: bool) -> Self {
        let used = || tables.steps().iter().filter(|step| step.bits() + step.rows() > 0);
        let slots = used().count();
        let extra_bits = (WIDENED_SLOTS / slots).checked_ilog2().filter(|_| widens).unwrap_or(0);
        // Every slot of a table is equally likely, so this is about the rows in a widened step.
        let bits = used().map(|step| step.bits()).sum::<usize>();
        let rows = used().map(|step| step.rows()).sum::<usize>() as f32 / slots as f32;
        let rows = rows * (1.0 + (extra_bits as usize * slots) as f32 / bits.max(1) as f32);
        match states {
            ..=256 if rows <= 8.0 * FULLNESS => Self::Narrow(ScanTablesBuilder::build(tables, extra_bits)),
            ..=256 => Self::NarrowLong(ScanTablesBuilder::build(tables, extra_bits)),
            _ if rows <= 4.0 * FULLNESS => Self::Wide(ScanTablesBuilder::build(tables, extra_bits)),
            _ => Self::WideLong(ScanTablesBuilder::build(tables, extra_bits)),
        }
    }
}

struct ScanTablesBuilder<'a, K, const ROWS: usize> {
    tables: &'a Tables,
    slots: Vec<ScanSlot<K, ROWS>>,
    /// For each lookup table met so far, the first slot and the mask of its scan table.
    placed: HashMap<u32, (u32, u16), FixedState>,
    /// The lookup tables whose scan tables are placed but not filled.
    unfilled: Vec<LookupStep>,
    /// For each long phrase met so far, by where it starts in the text, the slot that it goes on in.
    tails: HashMap<u32, u32, FixedState>,
}

impl<'a, K: KeyWidth, const ROWS: usize> ScanTablesBuilder<'a, K, ROWS> {
    fn build(tables: &'a Tables, extra_bits: u32) -> Vec<ScanSlot<K, ROWS>> {
        let slots = vec![Self::slot(&[], 0, (0, 0)); tables.emits().len()];
        let mut this = Self {
            tables,
            slots,
            placed: HashMap::default(),
            unfilled: Vec::new(),
            tails: HashMap::default(),
        };
        this.place(tables.hub(), extra_bits);
        for (vertex, &state) in tables.emits().iter().enumerate() {
            let table = this.place(tables.entry(vertex as Key), extra_bits);
            this.slots[vertex] = Self::slot(&[state], 0, table);
        }
        while let Some(table) = this.unfilled.pop() {
            let (first, mask) = this.place(table, 0);
            for bits in 0..=mask {
                this.slots[first as usize + usize::from(bits)] =
                    this.fuse(table, bits.into(), mask.count_ones() as usize);
            }
        }
        this.slots
    }

    fn slot(keys: &[Key], bits: usize, (next, mask): (u32, u16)) -> ScanSlot<K, ROWS> {
        let text = std::array::from_fn(|row| K::from_key(keys.get(row).copied().unwrap_or(0)));
        ScanSlot { text, next, mask, bits: bits as u8, rows: keys.len() as u8 }
    }

    /// The scan table for the lookup table that a step leads to. A new one is `extra_bits` wider.
    fn place(&mut self, step: LookupStep, extra_bits: u32) -> (u32, u16) {
        *self.placed.entry(step.0 & LookupStep::TABLE_MASK).or_insert_with(|| {
            let first = self.slots.len();
            let len = 1 << (step.table_width() + extra_bits).min(MAX_STEP_BITS);
            self.slots.resize(first + len, Self::slot(&[], 0, (0, 0)));
            self.unfilled.push(step);
            (first as u32, (len - 1) as u16)
        })
    }

    /// The slot for as many steps from `table` as `width` known bits decide, and as its text can hold.
    fn fuse(&mut self, table: LookupStep, bits: u64, width: usize) -> ScanSlot<K, ROWS> {
        let tables = self.tables;
        let mut keys = [0; ROWS];
        let mut last = table;
        let mut taken = 0;
        let mut rows = 0;
        loop {
            let slot = last.slot(bits >> taken);
            let step = tables.steps()[slot];
            let start = tables.phrases()[slot];
            let phrase = &tables.text()[start as usize..][..step.rows()];
            if taken + step.bits() > width || (rows > 0 && rows + phrase.len() > ROWS) {
                return Self::slot(&keys[..rows], taken, self.place(last, 0));
            }
            if phrase.len() > ROWS {
                return Self::slot(
                    &phrase[..ROWS],
                    taken + step.bits(),
                    (self.tail(start, &phrase[ROWS..], step), 0),
                );
            }
            keys[rows..rows + phrase.len()].copy_from_slice(phrase);
            last = step;
            taken += step.bits();
            rows += phrase.len();
        }
    }

    /// The first of the slots that emit the `rest` of a step's phrase.
    fn tail(&mut self, start: u32, rest: &[Key], step: LookupStep) -> u32 {
        if let Some(&first) = self.tails.get(&start) {
            return first;
        }
        let after = self.place(step, 0);
        let first = self.slots.len() as u32;
        let last = first + rest.len().div_ceil(ROWS) as u32 - 1;
        let next = |slot: u32| if slot == last { after } else { (slot + 1, 0) };
        self.slots.extend(rest.chunks(ROWS).zip(first..).map(|(keys, slot)| Self::slot(keys, 0, next(slot))));
        self.tails.insert(start, first);
        first
    }
}
