//! Keeps what the first pass has parsed in a temporary file, since XML is slow to parse twice.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};

use tempfile::{NamedTempFile, TempPath};

use crate::error::Result;
use crate::import::changed;

/// An attribute comes with the position of its key, and has a value unless it is NULL.
#[derive(Clone, Copy)]
pub(super) enum SpoolEntry<'a> {
    TraceStart,
    TraceEnd,
    EventEnd,
    OfTrace(usize, Option<&'a str>),
    OfEvent(usize, Option<&'a str>),
}

/// The length that stands for NULL.
const NULL: u32 = u32::MAX;

pub(super) struct SpoolWriter(BufWriter<NamedTempFile>);

impl SpoolWriter {
    pub(super) fn new() -> Result<Self> {
        Ok(Self(BufWriter::with_capacity(1 << 16, NamedTempFile::new()?)))
    }

    pub(super) fn push(&mut self, entry: SpoolEntry<'_>) -> Result<()> {
        let (kind, position, value) = match entry {
            SpoolEntry::TraceStart => (0, 0, None),
            SpoolEntry::TraceEnd => (1, 0, None),
            SpoolEntry::EventEnd => (2, 0, None),
            SpoolEntry::OfTrace(position, value) => (3, position, value),
            SpoolEntry::OfEvent(position, value) => (4, position, value),
        };
        let len = value.map_or(NULL, |value| value.len() as u32);
        self.0.write_all(&(u64::from(len) << 32 | (position as u64) << 3 | kind).to_le_bytes())?;
        Ok(self.0.write_all(value.unwrap_or_default().as_bytes())?)
    }

    pub(super) fn finish(self) -> Result<TempPath> {
        Ok(self.0.into_inner().map_err(|error| error.into_error())?.into_temp_path())
    }
}

pub(super) struct SpoolReader {
    file: BufReader<File>,
    value: Vec<u8>,
}

impl SpoolReader {
    pub(super) fn new(path: &TempPath) -> Result<Self> {
        Ok(Self { file: BufReader::with_capacity(1 << 16, File::open(path)?), value: Vec::new() })
    }

    pub(super) fn next(&mut self) -> Result<Option<SpoolEntry<'_>>> {
        if self.file.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut head = [0; 8];
        self.file.read_exact(&mut head)?;
        let head = u64::from_le_bytes(head);
        let position = head as u32 as usize >> 3;
        let len = Some((head >> 32) as u32).filter(|&len| len != NULL);
        self.value.resize(len.unwrap_or(0) as usize, 0);
        self.file.read_exact(&mut self.value)?;
        let value = len.map(|_| str::from_utf8(&self.value).map_err(|_| changed())).transpose()?;
        Ok(Some(match head & 7 {
            0 => SpoolEntry::TraceStart,
            1 => SpoolEntry::TraceEnd,
            2 => SpoolEntry::EventEnd,
            3 => SpoolEntry::OfTrace(position, value),
            _ => SpoolEntry::OfEvent(position, value),
        }))
    }
}
