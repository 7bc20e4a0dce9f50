//! Pages: the checksummed byte ranges that a file's body is made of.

use std::collections::VecDeque;
use std::io::Write;
use std::ops::Range;

use crate::error::{Result, check};

/// The most pages that a writer remembers, so that later ones can share them.
const SHARED_PAGES: usize = 1 << 10;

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
    /// Each says whether another page with the same bytes may stand for it.
    waiting: Vec<(Vec<u8>, bool)>,
    placed: Vec<Page>,
}

/// A page's number in its [`Outbox`].
#[derive(Clone, Copy)]
pub(crate) struct Ticket(usize);

impl Outbox {
    pub(crate) fn add(&mut self, bytes: Vec<u8>) -> Ticket {
        self.push(bytes, false)
    }

    /// Adds a page that need not be written if another that was added in this way has the same bytes.
    pub(crate) fn add_shared(&mut self, bytes: Vec<u8>) -> Ticket {
        self.push(bytes, true)
    }

    fn push(&mut self, bytes: Vec<u8>, is_shared: bool) -> Ticket {
        self.waiting.push((bytes, is_shared));
        Ticket(self.placed.len() + self.waiting.len() - 1)
    }

    /// The size of each page that has not been written.
    pub(crate) fn waiting_bytes(&self) -> impl Iterator<Item = usize> {
        self.waiting.iter().map(|(bytes, _)| bytes.len())
    }

    /// The bytes of the pages that have been written.
    pub(crate) fn placed_bytes(&self) -> u64 {
        self.placed.iter().map(|page| page.len).sum()
    }

    pub(crate) fn flush(&mut self, body: &mut FileBody<impl Write>) -> Result<()> {
        for (bytes, is_shared) in self.waiting.drain(..) {
            self.placed.push(body.place(bytes, is_shared)?);
        }
        Ok(())
    }

    /// Where a flushed page went.
    pub(crate) fn page(&self, ticket: Ticket) -> Page {
        self.placed[ticket.0]
    }
}

/// The pages of a file that is being written.
pub(crate) struct FileBody<W> {
    pub(crate) sink: W,
    /// The bytes of the file so far.
    pub(crate) offset: u64,
    shared: VecDeque<(Page, Vec<u8>)>,
}

impl<W: Write> FileBody<W> {
    pub(crate) fn new(mut sink: W, start: &[u8]) -> Result<Self> {
        sink.write_all(start)?;
        Ok(Self { sink, offset: start.len() as u64, shared: VecDeque::new() })
    }

    fn place(&mut self, bytes: Vec<u8>, is_shared: bool) -> Result<Page> {
        let page =
            Page { id: 0, offset: self.offset, len: bytes.len() as u64, checksum: crc32fast::hash(&bytes) };
        let is_same = |(other, own): &&(Page, Vec<u8>)| other.checksum == page.checksum && *own == bytes;
        if let Some((same, _)) = is_shared.then(|| self.shared.iter().rfind(is_same)).flatten() {
            return Ok(*same);
        }
        self.sink.write_all(&bytes)?;
        self.offset += page.len;
        if is_shared {
            self.shared.drain(..self.shared.len().saturating_sub(SHARED_PAGES));
            self.shared.push_back((page, bytes));
        }
        Ok(page)
    }
}
