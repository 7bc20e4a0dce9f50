//! The decode tables of a phrase model, in which one load resolves a step.
//!
//! The vector kernels read the steps without bounds checks. They rely on a fact that holds for every model
//! that parses: each [`LookupStep`] leads to a table within `steps`.

use super::edges::{EdgeId, EdgeText, Edges, coded};
use super::huffman::{Codeword, canonical};
use crate::code::Key;

/// The most bits that one step takes.
pub(super) const MAX_STEP_BITS: u32 = 12;
/// A table is wide enough once its longer codes make up at most 2^-this of the steps...
const RARE_BITS: u32 = 4;
/// ...or once it has 2^this slots for each code.
const SPARE_BITS: u32 = 2;

/// One step of decoding. It also says where the next step is found, so it is all the state of a walk.
///
/// From its low bits up: the next table (20 bits), the bits that the step takes (4) and the rows that it
/// emits (8). Escapes emit none, nor do steps into the table of a long code's tail. A table of 2^w slots
/// starts at a multiple of 2^w and is named by its middle slot, whose lowest set bit then gives its size.
#[derive(Clone, Copy, Debug, Default)]
#[repr(transparent)]
pub(super) struct LookupStep(pub(super) u32);

impl LookupStep {
    pub(super) const TABLE_MASK: u32 = (1 << Self::BITS_SHIFT) - 1;
    pub(super) const BITS_SHIFT: u32 = 20;
    pub(super) const ROWS_SHIFT: u32 = 24;

    fn taking(self, bits: u8, rows: u8) -> Self {
        Self(self.0 | u32::from(bits) << Self::BITS_SHIFT | u32::from(rows) << Self::ROWS_SHIFT)
    }

    /// The bits that index the table that it leads to.
    pub(super) fn table_width(self) -> u32 {
        self.0.trailing_zeros() + 1
    }

    /// Where the step after this one is, given the bits that follow.
    #[inline(always)]
    pub(super) fn slot(self, bits: u64) -> usize {
        let below = self.0.wrapping_sub(1);
        ((self.0 & Self::TABLE_MASK & below) | (bits as u32 & (self.0 ^ below))) as usize
    }

    #[inline(always)]
    pub(super) fn bits(self) -> usize {
        (self.0 >> Self::BITS_SHIFT & 0xf) as usize
    }

    #[inline(always)]
    pub(super) fn rows(self) -> usize {
        (self.0 >> Self::ROWS_SHIFT) as usize
    }
}

pub(super) struct Tables {
    entries: Vec<LookupStep>,
    steps: Vec<LookupStep>,
    phrases: Vec<u32>,
    text: Vec<Key>,
}

impl Tables {
    pub(super) fn new(edges: &Edges, lengths: &[u8]) -> Self {
        let EdgeText { keys: mut text, starts } = edges.spell();
        text.iter_mut().for_each(|vertex| *vertex = edges.emits()[usize::from(*vertex)]);
        // With one bit for each step the tables have two slots for each edge, which always fits.
        let built = [MAX_STEP_BITS, 4, 2, 1]
            .into_iter()
            .find_map(|widest| TablesBuilder::new(edges, &starts, widest).build(lengths));
        let TablesBuilder { entries, steps, phrases, .. } = built.expect("the narrowest tables fit");
        Self { entries, steps, phrases, text }
    }

    /// A step that leads to the table of a vertex.
    #[inline(always)]
    pub(super) fn entry(&self, vertex: Key) -> LookupStep {
        self.entries[usize::from(vertex)]
    }

    /// The state that each vertex but the hub emits.
    #[inline(always)]
    pub(super) fn emits(&self) -> &[Key] {
        &self.text[..self.entries.len() - 1]
    }

    #[inline(always)]
    pub(super) fn steps(&self) -> &[LookupStep] {
        &self.steps
    }

    /// For each of the steps, where its phrase starts in the text.
    #[inline(always)]
    pub(super) fn phrases(&self) -> &[u32] {
        &self.phrases
    }

    #[inline(always)]
    pub(super) fn text(&self) -> &[Key] {
        &self.text
    }

    /// A step that leads to the table of the hub.
    pub(super) fn hub(&self) -> LookupStep {
        self.entries[self.entries.len() - 1]
    }
}

type CodedEdge = (EdgeId, Codeword);

struct TablesBuilder<'a> {
    edges: &'a Edges,
    starts: &'a [u32],
    widest: u32,
    /// For each width, a free table of that width that was split off a wider one.
    free: [Option<usize>; MAX_STEP_BITS as usize + 1],
    entries: Vec<LookupStep>,
    steps: Vec<LookupStep>,
    phrases: Vec<u32>,
}

impl<'a> TablesBuilder<'a> {
    fn new(edges: &'a Edges, starts: &'a [u32], widest: u32) -> Self {
        Self {
            edges,
            starts,
            widest,
            free: [None; _],
            entries: Vec::new(),
            steps: Vec::new(),
            phrases: Vec::new(),
        }
    }

    /// Builds every table, unless they have more slots than a step can name.
    fn build(mut self, lengths: &[u8]) -> Option<Self> {
        let out = self.edges.out();
        self.entries = out
            .iter()
            .map(|ids| self.add_table(coded(ids, lengths).map(|(_, len)| len)))
            .collect::<Option<_>>()?;
        let mut code = Vec::new();
        for (vertex, ids) in out.iter().enumerate() {
            canonical(coded(ids, lengths), &mut code);
            self.fill(self.entries[vertex], &mut code)?;
        }
        Some(self)
    }

    /// Adds an empty table for a complete code with these lengths, and returns a step that leads to it.
    fn add_table(&mut self, lengths: impl Iterator<Item = u8>) -> Option<LookupStep> {
        // A code of n bits is about 2^-n of the steps.
        let mut shares = [0u32; 32];
        let mut codes = 0u32;
        for len in lengths {
            shares[usize::from(len)] += (1 << 31) >> len;
            codes += 1;
        }
        let widest = (codes.next_power_of_two().ilog2() + SPARE_BITS).min(self.widest);
        let mut width = 1;
        let mut longer = (1 << 31) - shares[0] - shares[1];
        while width < widest && longer > 1 << (31 - RARE_BITS) {
            width += 1;
            longer -= shares[width as usize];
        }
        let middle = self.allocate(width as usize) + (1 << (width - 1));
        (middle <= LookupStep::TABLE_MASK as usize).then_some(LookupStep(middle as u32))
    }

    /// The start of 2^`width` unused slots, at a multiple of their number.
    fn allocate(&mut self, width: usize) -> usize {
        if let Some(start) = self.free[width].take() {
            return start;
        }
        if width < MAX_STEP_BITS as usize {
            let start = self.allocate(width + 1);
            self.free[width] = Some(start + (1 << width));
            return start;
        }
        // Slots that stay unused lead to the first table, like any others that nothing reaches.
        let start = self.steps.len();
        self.steps.resize(start + (1 << width), LookupStep(1));
        self.phrases.resize(self.steps.len(), 0);
        start
    }

    /// Fills a table from a canonical code. Codes longer than its width continue in tables of their own.
    fn fill(&mut self, table: LookupStep, code: &mut [CodedEdge]) -> Option<()> {
        let width = table.table_width() as u8;
        let (short, long) = code.split_at_mut(code.partition_point(|(_, word)| word.len <= width));
        for &(id, word) in &*short {
            let edge = &self.edges[id as usize];
            let step = self.entries[edge.to as usize].taking(word.len, edge.rows);
            for slot in (table.slot(word.bits.into())..table.slot(u64::MAX) + 1).step_by(1 << word.len) {
                self.steps[slot] = step;
                self.phrases[slot] = self.starts[id as usize];
            }
        }
        let slot_of = |(_, word): &CodedEdge| table.slot(word.bits.into());
        for family in long.chunk_by_mut(|a, b| slot_of(a) == slot_of(b)) {
            let slot = slot_of(&family[0]);
            for (_, word) in &mut *family {
                *word = Codeword { bits: word.bits >> width, len: word.len - width };
            }
            let tail = self.add_table(family.iter().map(|(_, word)| word.len))?;
            self.steps[slot] = tail.taking(width, 0);
            self.fill(tail, family)?;
        }
        Some(())
    }
}
