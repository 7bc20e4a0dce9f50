//! A phrase model, and the tables that it builds when they are first worth building.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;

use super::cold;
use super::edges::{Edges, coded};
use super::huffman::{Codeword, canonical};
use super::scan_tables::ScanTables;
use super::stored::{read_edges, read_lengths, write_edges, write_lengths};
use super::tables::Tables;
use crate::code::Key;
use crate::error::Result;
use crate::succinct::{BitReader, BitWriter};

/// About this many lookups without tables take as long as building them.
const COLD_LOOKUPS: usize = 8;
/// Scans of fewer rows than this, in all, would take far less time and memory than widening their tables.
const PLAIN_SCAN_ROWS: usize = 1 << 13;

pub(crate) struct PhraseModel {
    pub(super) edges: Edges,
    /// The code length of each edge.
    lengths: Vec<u8>,
    pub(super) bytes: Bytes,
    tables: OnceLock<Tables>,
    plain_scan_tables: OnceLock<ScanTables>,
    wide_scan_tables: OnceLock<ScanTables>,
    scanned_rows: AtomicUsize,
    cold_lookups: AtomicUsize,
}

impl PhraseModel {
    /// Makes the model in which edge `e` has code length `lengths[e]`, dropping edges that nothing needs.
    /// Also returns the codeword of each of the edges given.
    pub(super) fn new(edges: &Edges, lengths: &[u8]) -> (Self, Vec<Codeword>) {
        let mut stream = BitWriter::default();
        let (stored, original) = write_edges(edges, lengths, &mut stream);
        let lengths: Vec<u8> = original.iter().map(|&id| lengths[id as usize]).collect();
        write_lengths(&stored, &lengths, &mut stream);

        let mut codewords = vec![Codeword::default(); edges.len()];
        let mut code = Vec::new();
        for ids in stored.out().iter() {
            canonical(coded(ids, &lengths), &mut code);
            code.iter().for_each(|&(id, word)| codewords[original[id as usize] as usize] = word);
        }
        (Self::of(stored, lengths, stream.finish().bytes().clone()), codewords)
    }

    pub(in crate::code) fn read(bytes: Bytes, labels: usize) -> Result<Self> {
        let mut stream = BitReader::new(&bytes);
        let edges = read_edges(&mut stream, labels, bytes.len())?;
        let lengths = read_lengths(&edges, &mut stream)?;
        stream.finish()?;
        Ok(Self::of(edges, lengths, bytes))
    }

    fn of(edges: Edges, lengths: Vec<u8>, bytes: Bytes) -> Self {
        Self {
            edges,
            lengths,
            bytes,
            tables: OnceLock::new(),
            plain_scan_tables: OnceLock::new(),
            wide_scan_tables: OnceLock::new(),
            scanned_rows: AtomicUsize::new(0),
            cold_lookups: AtomicUsize::new(0),
        }
    }

    /// The number of vertices that can be milestones, which is all but the hub.
    pub(super) fn vertices(&self) -> usize {
        self.edges.emits().len()
    }

    #[inline]
    pub(super) fn tables(&self) -> &Tables {
        self.tables.get_or_init(|| Tables::new(&self.edges, &self.lengths))
    }

    /// The tables for a scan of a chunk that has so many rows.
    pub(super) fn scan_tables(&self, rows: usize) -> &ScanTables {
        let is_wide = self.wide_scan_tables.get().is_some()
            || self.scanned_rows.fetch_add(rows, Ordering::Relaxed) + rows >= PLAIN_SCAN_ROWS;
        let tables = if is_wide { &self.wide_scan_tables } else { &self.plain_scan_tables };
        tables.get_or_init(|| ScanTables::new(self.tables(), self.edges.states(), is_wide))
    }

    /// The tables, unless they are not built and too few lookups have been made to pay for them.
    #[inline]
    pub(super) fn tables_for_lookup(&self) -> Option<&Tables> {
        let is_worth_building = || self.cold_lookups.fetch_add(1, Ordering::Relaxed) >= COLD_LOOKUPS;
        self.tables.get().or_else(|| is_worth_building().then(|| self.tables()))
    }

    /// About how much memory its tables take.
    pub(super) fn memory_bytes(&self) -> usize {
        // Each edge has about three slots in each kind of table, and the smallest tables are widened.
        (256 << 10) + 133 * self.edges.len() + 5 * self.edges.joined_rows()
    }

    /// A lookup without tables.
    #[cold]
    pub(super) fn seek_cold(&self, page: &[u8], milestone: Key, at: usize, rows: usize) -> Key {
        cold::seek(&self.edges, &self.lengths, page, milestone, at, rows)
    }
}
