//! Notices two spellings of one number, such as 250.1 and 250.10, which may be two codes.

use std::collections::HashMap;

use foldhash::fast::RandomState;

/// A longer spelling is no code.
const LONGEST: usize = 22;

#[derive(Clone, Default)]
pub(super) struct Merges {
    /// The length and the bytes of the first spelling of each of the first numbers.
    spellings: HashMap<u64, (u8, [u8; LONGEST]), RandomState>,
    room: usize,
    first: Option<String>,
}

impl Merges {
    /// It remembers up to `room` numbers.
    pub(super) fn new(room: usize) -> Self {
        Self { room, ..Self::default() }
    }

    pub(super) fn add(&mut self, number: Option<f64>, text: &str, line: usize) {
        let Some(number) = number.filter(|_| self.room > 0 && text.len() <= LONGEST) else { return };
        let has_room = self.spellings.len() < self.room;
        match self.spellings.get(&number.to_bits()).map(|(len, bytes)| &bytes[..usize::from(*len)]) {
            Some(known) if known != text.as_bytes() => {
                let first = format!(
                    "line {line}: {text:?} is the same number as {:?}",
                    String::from_utf8_lossy(known)
                );
                *self = Self { first: Some(first), ..Self::default() };
            }
            None if has_room => {
                let mut bytes = [0; LONGEST];
                bytes[..text.len()].copy_from_slice(text.as_bytes());
                self.spellings.insert(number.to_bits(), (text.len() as u8, bytes));
            }
            _ => {}
        }
    }

    /// Says where two spellings first merged.
    pub(super) fn first(&self) -> Option<String> {
        self.first.clone()
    }
}
