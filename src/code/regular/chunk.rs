//! The pages of a regular chunk, and lookups in them.

use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::kernels::{self, CodePosition, Codes};
use super::model::RegularModel;
use super::phrases::{MAX_PHRASE_ROWS, PhraseSlot, Phrases};
use super::stamps::{Stamps, StampsOf};
use super::text::PhraseText;
use crate::code::{Chunk, Code, Cpu, Key, KeyWidth, KeysMut, Model, Pages};
use crate::error::{Result, check};
use crate::succinct::{BitReader, BitWriter, Divisor, Dpt, OffsetIndex, bit_width};

/// The codes that a block should average. One vector then nearly always reaches the row of a lookup.
const BLOCK_CODES: usize = 14;
/// The bits that store a chunk's rows for each block, less one, and those that store how many bits a skip takes.
const BLOCK_ROWS_BITS: u32 = 13;
const SKIP_BITS_BITS: u32 = (MAX_PHRASE_ROWS.ilog2() + 2).ilog2();
/// The codes that a scan unpacks at a time.
const BATCH: usize = 256;

/// A milestone is the table of the code that holds its block's first row, above the rows of that phrase to skip.
fn alphabet(phrases: &Phrases, skip_bits: u32) -> u128 {
    (phrases.tables_and_hubs().next_power_of_two() as u128) << skip_bits
}

/// Lays out the pages of the slots that spell `rows` rows.
pub(super) fn write_pages(phrases: &Phrases, path: &[PhraseSlot], rows: usize) -> Pages {
    let block_rows = (BLOCK_CODES * rows).div_ceil(path.len());
    let mut offsets = Vec::new();
    let mut starts = Vec::new();
    let mut end = 0;
    let mut next_block = 0;
    for (offset, &slot) in (0..).zip(path) {
        let start = end;
        end += usize::from(phrases[slot as usize].rows);
        while next_block < end.min(rows) {
            offsets.push(offset);
            starts.push((slot >> phrases.width, (next_block - start) as u32));
            next_block += block_rows;
        }
    }
    let skip_bits = bit_width(starts.iter().fold(0, |all, &(_, skip)| all | skip).into());
    let mut milestones = BitWriter::default();
    let mut blocks = BitWriter::default();
    let symbols = Vec::from_iter(starts.iter().map(|&(table, skip)| table << skip_bits | skip));
    Dpt::write(alphabet(phrases, skip_bits), &symbols, &mut milestones);
    blocks.write(block_rows as u64 - 1, BLOCK_ROWS_BITS);
    blocks.write(skip_bits.into(), SKIP_BITS_BITS);
    OffsetIndex::write(&offsets, &mut blocks);
    path.iter().for_each(|&slot| blocks.write((slot % (1 << phrases.width)).into(), phrases.width));
    Pages { rows, milestones: milestones.finish(), blocks: blocks.finish() }
}

impl Model for RegularModel {
    fn code(&self) -> Code {
        Code::Regular
    }

    fn states(&self) -> usize {
        self.phrases.states
    }

    fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    fn table_bytes(&self) -> usize {
        self.memory_bytes()
    }

    fn open(self: Arc<Self>, pages: Pages) -> Result<Arc<dyn Chunk>> {
        Ok(Arc::new(RegularChunk::open(self, pages, Cpu::fastest())?))
    }
}

pub(super) struct RegularChunk {
    model: Arc<RegularModel>,
    pages: Pages,
    block_rows: Divisor,
    skip_bits: u32,
    milestones: Dpt,
    offsets: OffsetIndex,
    cpu: Cpu,
}

impl RegularChunk {
    pub(super) fn open(model: Arc<RegularModel>, pages: Pages, cpu: Cpu) -> Result<Self> {
        let mut header = BitReader::new(pages.blocks.bytes());
        let block_rows = header.read(BLOCK_ROWS_BITS) + 1;
        let skip_bits = header.read(SKIP_BITS_BITS) as u32;
        let blocks = pages.rows.div_ceil(block_rows as usize);
        let offsets = OffsetIndex::open(pages.blocks.bytes(), header, blocks)?;
        let milestones = Dpt::new(alphabet(&model.phrases, skip_bits), blocks, 0);
        let expected = milestones.end() as u64;
        let found = pages.milestones.len();
        check!(expected == found, "its milestone page has {found} bits, not {expected}");
        Ok(Self { model, pages, block_rows: Divisor::new(block_rows), skip_bits, milestones, offsets, cpu })
    }

    #[inline(always)]
    fn codes(&self) -> Codes<'_> {
        Codes { page: self.pages.blocks.bytes(), width: self.model.phrases.width }
    }

    /// A row, as the first code of its block and the rows from there.
    #[inline(always)]
    fn place_of(&self, row: usize) -> CodePosition {
        let (block, rows) = self.block_rows.div_rem(row as u64);
        let codes = self.codes();
        let milestone = self.milestones.get(self.pages.milestones.bytes(), block as usize) as u32;
        CodePosition {
            at: self.offsets.end() + self.offsets.get(codes.page, block as usize) * codes.width as usize,
            table: milestone >> self.skip_bits,
            rows: rows as u32 + milestone % (1 << self.skip_bits),
        }
    }

    /// Each step is a loop of its own, short enough that the processor overlaps the loads of many rows.
    #[inline(always)]
    fn look_up<const GROUP: usize>(&self, cpu: Cpu, rows: &[u32], keys: &mut [Key]) {
        let text = self.model.text_for(rows.len());
        let codes = self.codes();
        let Some(PhraseText { spans, keys: spelled }) = text.filter(|_| self.model.phrases.is_one_table())
        else {
            return (keys.iter_mut().zip(rows))
                .for_each(|(key, &row)| *key = self.walk_to_key(text, self.place_of(row as usize)));
        };
        let spans = &spans[..];
        let spelled = &spelled[..];
        let mut places = [CodePosition::default(); GROUP];
        let mut found = [0; GROUP];
        for (rows, keys) in rows.chunks(GROUP).zip(keys.chunks_mut(GROUP)) {
            let places = &mut places[..rows.len()];
            for (place, &row) in places.iter_mut().zip(rows) {
                *place = self.place_of(row as usize);
            }
            if GROUP > 1 {
                black_box(
                    places.iter().fold(0, |all, place| all ^ codes.page.get(place.at / 8).unwrap_or(&0)),
                );
            }
            for (found, &place) in found.iter_mut().zip(&*places) {
                *found = kernels::find(cpu, codes, spans, place);
            }
            keys.iter_mut().zip(&found).for_each(|(key, &at)| *key = spelled[at]);
        }
    }

    #[inline(never)]
    fn walk_to_key(&self, text: Option<&PhraseText>, place: CodePosition) -> Key {
        let (slot, CodePosition { rows, .. }) = kernels::walk(self.codes(), &self.model.phrases, place);
        text.map_or_else(|| self.model.phrases.key(slot, rows as usize), |text| text.of(slot)[rows as usize])
    }

    #[inline(always)]
    fn scan<K: KeyWidth>(&self, cpu: Cpu, stamps: &StampsOf<K>, first_row: usize, keys: &mut [K]) {
        let phrases = &self.model.phrases;
        let text = self.model.text();
        let codes = self.codes();
        let (first, CodePosition { mut at, mut table, rows }) =
            kernels::walk(codes, phrases, self.place_of(first_row));
        let head = keys.iter_mut().zip(&text.of(first)[rows as usize..]);
        let mut done = head.map(|(key, &own)| *key = K::from_key(own)).count();
        let mut slots = [0; BATCH];
        while done < keys.len() {
            let slots = &mut slots[..BATCH.min((keys.len() - done).next_multiple_of(kernels::UNPACKED))];
            kernels::unpack(cpu, codes, at, slots);
            at += slots.len() * codes.width as usize;
            if !phrases.is_one_table() {
                for slot in &mut *slots {
                    *slot |= table << codes.width;
                    table = phrases[*slot as usize].next.into();
                }
            }
            done += stamps.write(slots, &text.spans, &mut keys[done..]);
        }
    }

    fn decode_as<K: KeyWidth>(&self, stamps: &StampsOf<K>, first_row: usize, mut keys: KeysMut<'_>) {
        let scan = |keys: &mut [K]| {
            self.cpu.run(
                #[inline(always)]
                |cpu| self.scan(cpu, stamps, first_row, keys),
            )
        };
        match K::unwrap(&mut keys) {
            Some(keys) => scan(keys),
            None => {
                let mut own = vec![K::default(); keys.len()];
                scan(&mut own);
                keys.copy_in(0, &own);
            }
        }
    }
}

impl Chunk for RegularChunk {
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
            move |cpu| {
                let mut key = [0];
                self.look_up::<1>(cpu, &[row as u32], &mut key);
                key[0]
            },
        )
    }

    fn take(&self, rows: &[u32], keys: &mut [Key]) {
        self.cpu.run(
            #[inline(always)]
            |cpu| self.look_up::<64>(cpu, rows, keys),
        );
    }

    fn decode(&self, rows: Range<usize>, keys: KeysMut<'_>) {
        match self.model.stamps() {
            _ if rows.is_empty() => {}
            Stamps::Narrow(stamps) => self.decode_as(stamps, rows.start, keys),
            Stamps::Wide(stamps) => self.decode_as(stamps, rows.start, keys),
        }
    }
}
