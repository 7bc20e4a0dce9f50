//! The lines of a JSON Lines file.

use std::io::BufRead;

use crate::error::Result;
use crate::import::changed;
use crate::import::source::ByteStream;
use crate::import::text::ValidText;
use crate::import::{MAX_ROW_BYTES, row_too_long};

/// The lines that are not blank. They may end in LF, CR or CR LF, none of which JSON has within a string.
pub(super) struct Lines {
    stream: ByteStream,
    line: Vec<u8>,
    /// The number of the last line returned, counted from 1.
    number: usize,
}

impl Lines {
    pub(super) fn new(text: &ValidText) -> Result<Self> {
        Ok(Self { stream: text.stream()?, line: Vec::new(), number: 0 })
    }

    /// The next one, and its number.
    pub(super) fn next(&mut self) -> Result<Option<(&str, usize)>> {
        while self.read_line()? {
            if !self.line.trim_ascii().is_empty() {
                let line = str::from_utf8(&self.line).map_err(|_| changed())?;
                return Ok(Some((line.trim_ascii_end(), self.number)));
            }
        }
        Ok(None)
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        loop {
            let bytes = self.stream.fill_buf()?;
            let end = bytes.iter().position(|byte| b"\r\n".contains(byte));
            let len = end.map_or(bytes.len(), |end| end + 1);
            self.line.extend_from_slice(&bytes[..len]);
            self.stream.consume(len);
            if self.line.len() > MAX_ROW_BYTES {
                return Err(row_too_long(self.number + 1));
            }
            if self.line.ends_with(b"\r") && self.stream.fill_buf()?.starts_with(b"\n") {
                self.stream.consume(1);
            }
            if end.is_some() || len == 0 {
                self.number += usize::from(!self.line.is_empty());
                return Ok(!self.line.is_empty());
            }
        }
    }
}
