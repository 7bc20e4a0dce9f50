//! The pages of a phrase chunk, and lookups in them.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::kernels::{self, Blocks, PhraseSource, Starts, scan, seek};
use super::model::PhraseModel;
use super::tables::Tables;
use crate::code::{Chunk, Code, Cpu, Key, KeysMut, Model, Pages};
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, Divisor, Dpt, OffsetIndex};

/// The bits that store a chunk's rows for each block, less one.
const BLOCK_ROWS_BITS: u32 = 13;
pub(super) const MAX_BLOCK_ROWS: usize = 1 << BLOCK_ROWS_BITS;

/// What a block page starts with.
#[derive(Clone, Copy)]
pub(super) struct PhraseLayout {
    pub(super) block_rows: usize,
    pub(super) whole_bit_milestones: bool,
}

impl PhraseLayout {
    /// The alphabet of the milestone page.
    fn alphabet(self, vertices: usize) -> u128 {
        (if self.whole_bit_milestones { vertices.next_power_of_two() } else { vertices }) as u128
    }
}

/// Lays out the pages of a walk whose blocks start at `offsets` in `codes`.
pub(super) fn write_pages(
    walk: &[Key],
    vertices: usize,
    layout: PhraseLayout,
    offsets: &[u64],
    codes: &BitWriter,
) -> Pages {
    let mut milestones = BitWriter::default();
    let mut blocks = BitWriter::default();
    Dpt::write(
        layout.alphabet(vertices),
        &walk.iter().copied().step_by(layout.block_rows).collect::<Vec<_>>(),
        &mut milestones,
    );
    blocks.write(layout.block_rows as u64 - 1, BLOCK_ROWS_BITS);
    blocks.write(layout.whole_bit_milestones.into(), 1);
    OffsetIndex::write(offsets, &mut blocks);
    blocks.append(codes);
    Pages { rows: walk.len(), milestones: milestones.finish(), blocks: blocks.finish() }
}

impl Model for PhraseModel {
    fn code(&self) -> Code {
        Code::Phrase
    }

    fn states(&self) -> usize {
        self.edges.states()
    }

    fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn table_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn open(self: Arc<Self>, pages: Pages) -> Result<Arc<dyn Chunk>> {
        Ok(Arc::new(PhraseChunk::open(self, pages, Cpu::fastest())?))
    }
}

pub(super) struct PhraseChunk {
    model: Arc<PhraseModel>,
    pages: Pages,
    block_rows: Divisor,
    milestones: Dpt,
    /// Whole-bit milestones could name a later vertex, so they are capped at this one.
    last_vertex: Key,
    offsets: OffsetIndex,
    cpu: Cpu,
}

impl PhraseChunk {
    pub(super) fn open(model: Arc<PhraseModel>, pages: Pages, cpu: Cpu) -> Result<Self> {
        let mut header = BitReader::new(pages.blocks.bytes());
        let layout = PhraseLayout {
            block_rows: header.read(BLOCK_ROWS_BITS) as usize + 1,
            whole_bit_milestones: header.read(1) == 1,
        };
        let blocks = pages.rows.div_ceil(layout.block_rows);
        let offsets = OffsetIndex::open(pages.blocks.bytes(), header, blocks)?;
        let milestones = Dpt::new(layout.alphabet(model.vertices()), blocks, 0);
        let expected = milestones.end() as u64;
        let found = pages.milestones.len();
        check!(expected == found, "its milestone page has {found} bits, not {expected}");
        let block_rows = Divisor::new(layout.block_rows as u64);
        let last_vertex = (model.vertices() - 1) as Key;
        Ok(Self { model, pages, block_rows, last_vertex, milestones, offsets, cpu })
    }

    /// A block's milestone, and the bit of the block page that holds its first code.
    #[inline(always)]
    fn start(&self, block: usize) -> (Key, usize) {
        let milestone = self.milestones.get(self.pages.milestones.bytes(), block) as Key;
        (
            milestone.min(self.last_vertex),
            self.offsets.end() + self.offsets.get(self.pages.blocks.bytes(), block),
        )
    }

    #[inline(always)]
    fn starts(&self, blocks: Range<usize>) -> Starts {
        let mut starts = Starts { milestones: vec![0; blocks.len()], codes: vec![0; blocks.len()] };
        let mut milestones = starts.milestones.iter_mut();
        let mut codes = starts.codes.iter_mut();
        let milestone = |key: u128| {
            milestones.next().into_iter().for_each(|slot| *slot = self.last_vertex.min(key as Key))
        };
        self.milestones.for_each(self.pages.milestones.bytes(), blocks.clone(), milestone);
        let code = |offset: usize| {
            codes.next().into_iter().for_each(|slot| *slot = (self.offsets.end() + offset) as u32)
        };
        self.offsets.for_each(self.pages.blocks.bytes(), blocks, code);
        starts
    }

    #[inline(always)]
    fn source<'a>(&'a self, tables: &'a Tables) -> PhraseSource<'a> {
        PhraseSource { tables, page: self.pages.blocks.bytes() }
    }

    #[inline(always)]
    fn take_many(&self, cpu: Cpu, rows: &[u32], keys: &mut [Key]) {
        // Lanes wait for the slowest of their group, so lookups are grouped by how far into a block they go.
        const GROUPS: usize = 16;
        let places: Vec<_> = rows.iter().map(|&row| self.block_rows.div_rem(row.into())).collect();
        let group_of = |rows: u64| self.block_rows.div_rem(rows * GROUPS as u64).0 as usize;
        let mut ends = [0; GROUPS];
        places.iter().for_each(|&(_, rows)| ends[group_of(rows)] += 1);
        ends.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));

        let page = self.pages.blocks.bytes();
        let len = rows.len();
        let mut starts = Starts { milestones: vec![0; len], codes: vec![0; len] };
        let mut depths = vec![0; len];
        let mut origins = vec![0; len];
        let mut prefetched = 0;
        for (origin, (block, rows)) in places.into_iter().enumerate() {
            let (milestone, at) = self.start(block as usize);
            let end = &mut ends[group_of(rows)];
            starts.milestones[*end] = milestone;
            starts.codes[*end] = at as u32;
            depths[*end] = rows as u32;
            origins[*end] = origin;
            *end += 1;
            // Nothing waits for this load, so the cache misses of many lookups overlap.
            prefetched ^= page.get(at / 8).copied().unwrap_or(0);
        }
        std::hint::black_box(prefetched);
        let mut found = vec![0; len];
        kernels::take(cpu, self.source(self.model.tables()), &starts, &depths, &mut found);
        origins.into_iter().zip(found).for_each(|(origin, key)| keys[origin] = key);
    }

    #[inline(always)]
    fn get_one(&self, row: usize) -> Key {
        let (block, rows) = self.block_rows.div_rem(row as u64);
        let (milestone, at) = self.start(block as usize);
        match self.model.tables_for_lookup() {
            Some(tables) => seek(self.source(tables), milestone, at, rows as usize),
            None => self.model.seek_cold(self.pages.blocks.bytes(), milestone, at, rows as usize),
        }
    }

    #[inline(always)]
    fn scan(&self, rows: Range<usize>, keys: KeysMut<'_>) {
        let page = self.pages.blocks.bytes();
        let block_rows = self.block_rows.get() as usize;
        let starts = &self.starts(rows.start / block_rows..rows.end.div_ceil(block_rows));
        scan(
            self.model.scan_tables(self.pages.rows),
            Blocks { page, starts, block_rows, skipped: rows.start % block_rows },
            keys,
        );
    }
}

impl Chunk for PhraseChunk {
    fn model(&self) -> Arc<dyn Model> {
        self.model.clone()
    }

    fn pages(&self) -> &Pages {
        &self.pages
    }

    fn offset_bits(&self) -> u64 {
        self.offsets.end() as u64
    }

    fn block_of(&self, row: usize) -> usize {
        self.block_rows.div_rem(row as u64).0 as usize
    }

    fn get(&self, row: usize) -> Key {
        self.cpu.run(
            #[inline(always)]
            |_| self.get_one(row),
        )
    }

    fn take(&self, rows: &[u32], keys: &mut [Key]) {
        match rows {
            [] | [_] | [_, _] => rows.iter().zip(keys).for_each(|(&row, key)| *key = self.get(row as usize)),
            _ => self.cpu.run(
                #[inline(always)]
                |cpu| self.take_many(cpu, rows, keys),
            ),
        }
    }

    fn decode(&self, rows: Range<usize>, keys: KeysMut<'_>) {
        if !rows.is_empty() {
            self.cpu.run(
                #[inline(always)]
                |_| self.scan(rows, keys),
            );
        }
    }
}
