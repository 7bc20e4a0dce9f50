//! Pages: the checksummed byte ranges that a file's body is made of.

use std::io::Write;
use std::ops::Range;

use crate::error::{Result, check};

/// Where a page is, and the checksum of its bytes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Page {
    /// Its position among all the pages that the footer lists. Only readers number pages.
    pub(crate) id: u32,
    pub(crate) offset: u64,
    pub(crate) len: u64,
    pub(crate) checksum: u32,
}

impl Page {
    pub(crate) fn range(&self) -> Range<u64> {
        self.offset..self.offset + self.len
    }

    pub(crate) fn check(&self, bytes: &[u8]) -> Result<()> {
        let intact = bytes.len() as u64 == self.len && crc32fast::hash(bytes) == self.checksum;
        check!(intact, "bytes {:?} are damaged: their checksum does not match", self.range());
        Ok(())
    }
}

/// Pages that have been encoded but not yet placed in the file.
///
/// A column collects its pages here, numbered from 0, so that columns can be encoded independently and
/// still be written in a fixed order.
#[derive(Default)]
pub(crate) struct Outbox {
    waiting: Vec<Vec<u8>>,
    placed: Vec<Page>,
}

/// A page's number in its [`Outbox`].
#[derive(Clone, Copy)]
pub(crate) struct Ticket(usize);

impl Outbox {
    pub(crate) fn add(&mut self, bytes: Vec<u8>) -> Ticket {
        self.waiting.push(bytes);
        Ticket(self.placed.len() + self.waiting.len() - 1)
    }

    /// Writes the waiting pages to `sink`, which is at byte `offset` of the file, and moves `offset` on.
    pub(crate) fn flush(&mut self, sink: &mut impl Write, offset: &mut u64) -> Result<()> {
        for bytes in self.waiting.drain(..) {
            sink.write_all(&bytes)?;
            let len = bytes.len() as u64;
            self.placed.push(Page { id: 0, offset: *offset, len, checksum: crc32fast::hash(&bytes) });
            *offset += len;
        }
        Ok(())
    }

    /// Where a flushed page went.
    pub(crate) fn page(&self, ticket: Ticket) -> Page {
        self.placed[ticket.0]
    }
}
