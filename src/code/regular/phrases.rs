//! The tables of a regular model, and the phrase in each of their slots.

use crate::code::Key;
use crate::error::{Result, check};

/// A phrase's place: `table << width | code`.
pub(super) type PhraseSlot = u32;

pub(super) const MAX_WIDTH: u32 = 16;
/// The most rows in a phrase.
pub(super) const MAX_PHRASE_ROWS: usize = 127;
/// The most slots in all tables but the hubs.
pub(super) const MAX_SLOTS: usize = 1 << 16;
/// The most rows in all phrases together. Readers spell them out, however few bits describe them.
pub(super) const MAX_TEXT_ROWS: usize = 1 << 21;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Phrase {
    /// The two phrases that it joins. One of a single row has its key as the first.
    pub(super) parts: [PhraseSlot; 2],
    /// The table of the next code.
    pub(super) next: u16,
    /// Escapes have none.
    pub(super) rows: u8,
}

/// One table has every state, at its key, and then joined phrases.
///
/// Of several tables, each but the last follows one state. Each has an escape at code 0, then some states, then joined
/// phrases. An escape leads to the *hubs*, which come after the tables and spell any state in one code or two.
#[derive(Clone, Debug)]
pub(super) struct Phrases {
    pub(super) states: usize,
    pub(super) width: u32,
    /// The states that have a table of their own, in ascending order.
    pub(super) owners: Vec<u32>,
    /// The table that follows each state, if there are several.
    table_of: Vec<u16>,
    /// How many codes each table uses. The others stand for state 0.
    filled: Vec<u32>,
    slots: Vec<Phrase>,
    text_rows: usize,
}

impl std::ops::Deref for Phrases {
    type Target = [Phrase];

    fn deref(&self) -> &[Phrase] {
        &self.slots
    }
}

impl Phrases {
    /// The phrases that every model of this shape has.
    pub(super) fn new(states: usize, width: u32, owners: Vec<u32>) -> Result<Self> {
        let tables = owners.len() + 1;
        let codes = 1usize << width;
        let digits = if tables == 1 { 1 } else { 2 };
        check!(states as u64 <= 1 << (digits * width), "codes of {width} bits cannot name {states} states");
        check!(tables * codes <= MAX_SLOTS, "it has {tables} tables of {codes} codes");
        let hubs = match states.div_ceil(codes) {
            _ if tables == 1 => 0,
            1 => 1,
            lower => 1 + lower,
        };
        let mut table_of = vec![owners.len() as u16; if tables == 1 { 0 } else { states }];
        (0..).zip(&owners).for_each(|(table, &state)| table_of[state as usize] = table);
        let mut this = Self {
            states,
            width,
            owners,
            table_of,
            filled: vec![0; tables],
            slots: Vec::new(),
            text_rows: 0,
        };
        this.slots = vec![this.single(0); (tables + hubs) * codes];
        let first_single = (tables + hubs - states.div_ceil(codes)) * codes;
        (0..states).for_each(|key| this.slots[first_single + key] = this.single(key as Key));
        let escape = |next: usize| Phrase { next: next as u16, ..Phrase::default() };
        (1..hubs).for_each(|hub| this.slots[tables * codes + hub - 1] = escape(tables + hub));
        match tables {
            1 => this.filled[0] = states as u32,
            _ => (0..tables).for_each(|table| _ = this.push(table, escape(tables))),
        }
        Ok(this)
    }

    /// The number of tables, without the hubs.
    pub(super) fn tables(&self) -> usize {
        self.filled.len()
    }

    pub(super) fn tables_and_hubs(&self) -> usize {
        self.slots.len() >> self.width
    }

    pub(super) fn is_one_table(&self) -> bool {
        self.owners.is_empty()
    }

    #[inline]
    pub(super) fn table_after(&self, key: Key) -> usize {
        self.table_of.get(usize::from(key)).map_or(0, |&table| table.into())
    }

    pub(super) fn filled(&self) -> &[u32] {
        &self.filled
    }

    /// The slots that a table uses.
    pub(super) fn slots_of(&self, table: usize) -> std::ops::Range<PhraseSlot> {
        let first = (table as PhraseSlot) << self.width;
        first..first + self.filled[table]
    }

    /// One more than the last slot that is used.
    pub(super) fn end(&self) -> usize {
        if self.is_one_table() { self.filled[0] as usize } else { self.slots.len() }
    }

    pub(super) fn text_rows(&self) -> usize {
        self.text_rows
    }

    /// The slots that spell a state by way of the escape of a table.
    pub(super) fn escape(&self, table: usize, key: Key) -> impl Iterator<Item = PhraseSlot> + use<> {
        let hub = (self.tables() as PhraseSlot) << self.width;
        let key = PhraseSlot::from(key);
        let has_two = self.states > 1 << self.width;
        let upper = has_two.then_some(hub + (key >> self.width));
        [(table as PhraseSlot) << self.width]
            .into_iter()
            .chain(upper)
            .chain([hub + (PhraseSlot::from(has_two) << self.width) + key])
    }

    fn single(&self, key: Key) -> Phrase {
        Phrase { parts: [key.into(), 0], next: self.table_after(key) as u16, rows: 1 }
    }

    #[inline]
    fn push(&mut self, table: usize, phrase: Phrase) -> PhraseSlot {
        let slot = self.slots_of(table).end;
        self.slots[slot as usize] = phrase;
        self.filled[table] += 1;
        slot
    }

    /// Adds a state to one of several tables, which has room.
    pub(super) fn add_single(&mut self, table: usize, key: Key) -> PhraseSlot {
        self.push(table, self.single(key))
    }

    /// Whether the table of the first of two consecutive phrases can take both as one.
    #[inline]
    pub(super) fn can_join(&self, parts: [PhraseSlot; 2]) -> bool {
        let [first, second] = parts.map(|slot| usize::from(self[slot as usize].rows));
        self.filled.get((parts[0] >> self.width) as usize).is_some_and(|&filled| filled >> self.width == 0)
            && first.min(second) > 0
            && first + second <= MAX_PHRASE_ROWS
            && self.text_rows + first + second <= MAX_TEXT_ROWS
    }

    #[inline]
    pub(super) fn join(&mut self, parts: [PhraseSlot; 2]) -> PhraseSlot {
        let [first, second] = parts.map(|slot| self[slot as usize]);
        let rows = first.rows + second.rows;
        self.text_rows += usize::from(rows);
        self.push((parts[0] >> self.width) as usize, Phrase { parts, next: second.next, rows })
    }

    /// The first phrases of one table, as many as narrower codes can name.
    pub(super) fn narrowed(mut self, width: u32) -> Self {
        self.filled[0] = self.filled[0].min(1 << width);
        self.slots.truncate(1 << width);
        Self { width, ..self }
    }

    /// The key of one row of a phrase, found without spelling it.
    pub(super) fn key(&self, slot: PhraseSlot, mut row: usize) -> Key {
        let mut phrase = &self[slot as usize];
        while phrase.rows > 1 {
            let [first, second] = phrase.parts.map(|part| &self[part as usize]);
            (phrase, row) = row.checked_sub(first.rows.into()).map_or((first, row), |row| (second, row));
        }
        phrase.parts[0] as Key
    }
}
