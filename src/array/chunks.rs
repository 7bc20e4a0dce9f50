//! A column's chunks, addressed by the column's row numbers.

use std::ops::Range;
use std::sync::Arc;

use super::keys::Keys;
use crate::code::{CHUNK_ROWS, Chunk, Key, KeyWidth};

/// The rows that a scan decodes at a time: many blocks for its lanes, in keys that stay in cache.
pub(crate) const SCAN_ROWS: usize = 1 << 16;

#[derive(Clone)]
struct PlacedChunk {
    rows: Range<usize>,
    chunk: Arc<dyn Chunk>,
}

/// Chunks in row order. A file reader holds only those that it needs, so there may be gaps; every row
/// asked for must be in a chunk.
#[derive(Clone, Default)]
pub(crate) struct Chunks(Vec<PlacedChunk>);

impl Chunks {
    /// Adds a chunk that starts at row `start`, after all the others.
    pub(crate) fn push(&mut self, start: usize, chunk: Arc<dyn Chunk>) {
        self.0.push(PlacedChunk { rows: start..start + chunk.pages().rows, chunk });
    }

    /// The row after the last chunk.
    pub(crate) fn end(&self) -> usize {
        self.0.last().map_or(0, |last| last.rows.end)
    }

    /// The chunks that hold any of `rows`, each with its first row.
    pub(crate) fn overlapping(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, &Arc<dyn Chunk>)> {
        let first = if rows.is_empty() { self.0.len() } else { self.position(rows.start) };
        self.0[first..].iter().take_while(move |p| p.rows.start < rows.end).map(|p| (p.rows.start, &p.chunk))
    }

    /// Where the chunk of a row is. Chunks are full unless arrays were joined, so the guess is nearly
    /// always right.
    #[inline]
    fn position(&self, row: usize) -> usize {
        let guess = row / CHUNK_ROWS;
        match self.0.get(guess) {
            Some(placed) if placed.rows.contains(&row) => guess,
            _ => self.0.partition_point(|placed| placed.rows.end <= row),
        }
    }

    #[inline]
    pub(crate) fn get(&self, row: usize) -> Key {
        let placed = &self.0[self.position(row)];
        placed.chunk.get(row - placed.rows.start)
    }

    /// The keys of `offset + row` for each of `rows`, which may be in any order.
    pub(crate) fn take(&self, rows: &[usize], offset: usize) -> Vec<Key> {
        if self.0.len() == 1 || rows.is_sorted() {
            return self.take_grouped(rows, offset);
        }
        // A counting sort groups the rows by chunk.
        let positions: Vec<u32> = rows.iter().map(|row| self.position(offset + row) as u32).collect();
        let mut ends = vec![0; self.0.len()];
        positions.iter().for_each(|&position| ends[position as usize] += 1);
        ends.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
        let mut grouped = vec![0; rows.len()];
        let mut slots = Vec::with_capacity(rows.len());
        for (&row, position) in rows.iter().zip(positions) {
            let end = &mut ends[position as usize];
            grouped[*end] = row;
            slots.push(*end);
            *end += 1;
        }
        let keys = self.take_grouped(&grouped, offset);
        slots.into_iter().map(|slot| keys[slot]).collect()
    }

    /// Like [`Self::take`], where the rows of each chunk come before those of the next.
    fn take_grouped(&self, mut rows: &[usize], offset: usize) -> Vec<Key> {
        let mut keys = vec![0; rows.len()];
        let mut local = Vec::with_capacity(rows.len());
        while let Some(first) = rows.first() {
            let placed = &self.0[self.position(offset + first)];
            let done = keys.len() - rows.len();
            let own;
            (own, rows) = rows.split_at(rows.partition_point(|row| offset + row < placed.rows.end));
            local.clear();
            local.extend(own.iter().map(|row| (offset + row - placed.rows.start) as u32));
            placed.take(&local, &mut keys[done..][..own.len()]);
        }
        keys
    }

    /// The keys of ascending, disjoint ranges of rows, and how many blocks were decoded for them.
    pub(crate) fn gather(&self, ranges: &[Range<usize>], states: usize) -> (Keys, usize) {
        if states <= 256 {
            let (keys, blocks) = self.gather_as(ranges);
            (Keys::Narrow(keys.into()), blocks)
        } else {
            let (keys, blocks) = self.gather_as(ranges);
            (Keys::Wide(keys.into()), blocks)
        }
    }

    pub(crate) fn gather_as<K: KeyWidth>(&self, ranges: &[Range<usize>]) -> (Vec<K>, usize) {
        let mut keys = Vec::with_capacity(ranges.iter().map(Range::len).sum());
        let mut blocks = 0;
        let mut local = Vec::new();
        let span = ranges.first().zip(ranges.last()).map_or(0..0, |(first, last)| first.start..last.end);
        for (start, chunk) in self.overlapping(span) {
            let end = start + chunk.pages().rows;
            let within =
                ranges[ranges.partition_point(|r| r.end <= start)..].iter().take_while(|r| r.start < end);
            local.clear();
            local.extend(
                within.filter(|r| !r.is_empty()).map(|r| r.start.max(start) - start..r.end.min(end) - start),
            );
            blocks += gather_from(chunk.as_ref(), &local, &mut keys);
        }
        (keys, blocks)
    }
}

impl PlacedChunk {
    fn take(&self, rows: &[u32], keys: &mut [Key]) {
        // A lookup decodes half a block on average, and decodes it more slowly than a scan does.
        if rows.len() <= self.chunk.block_of(self.rows.len() - 1) + 1 {
            return self.chunk.take(rows, keys);
        }
        match self.chunk.is_narrow() {
            true => self.pick::<u8>(rows, keys),
            false => self.pick::<Key>(rows, keys),
        }
    }

    fn pick<K: KeyWidth>(&self, rows: &[u32], keys: &mut [Key]) {
        let mut all = vec![K::default(); self.rows.len()];
        self.chunk.decode(0..all.len(), K::wrap(&mut all));
        rows.iter().zip(keys).for_each(|(&row, key)| *key = all[row as usize].into());
    }
}

/// Appends the keys of `ranges`, and returns how many blocks it decoded: only those that they touch, unless
/// they are dense.
fn gather_from<K: KeyWidth>(chunk: &dyn Chunk, ranges: &[Range<usize>], keys: &mut Vec<K>) -> usize {
    let mut blocks = 0;
    let mut scratch = Vec::new();
    let span_of = |run: &[Range<usize>]| run[0].start..run[run.len() - 1].end;
    let blocks_in = |span: &Range<usize>| chunk.block_of(span.end - 1) - chunk.block_of(span.start) + 1;
    // With several ranges to a block, finding the few untouched blocks costs more than decoding them.
    let is_dense = ranges.len() > 64 && ranges.len() > 4 * blocks_in(&span_of(ranges));
    // Ranges with no untouched block between them are decoded together.
    for run in ranges.chunk_by(|a, b| is_dense || chunk.block_of(b.start) <= chunk.block_of(a.end - 1) + 1) {
        let span = span_of(run);
        blocks += blocks_in(&span);
        if span.len() == 1 {
            keys.push(K::from_key(chunk.get(span.start)));
        } else if run.len() == 1 {
            let done = keys.len();
            keys.resize(done + span.len(), K::default());
            chunk.decode(span, K::wrap(&mut keys[done..]));
        } else {
            scratch.resize(span.len(), K::default());
            chunk.decode(span.clone(), K::wrap(&mut scratch));
            run.iter()
                .for_each(|r| keys.extend_from_slice(&scratch[r.start - span.start..r.end - span.start]));
        }
    }
    blocks
}
