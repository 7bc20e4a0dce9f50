//! Bit strings. Bit `i` is bit `i % 8` of byte `i / 8`, and integers go in low bit first.

use bytes::Bytes;

use crate::error::{Result, check};

/// The most bits that [`peek`] is sure to return, and that [`read`] accepts.
pub(crate) const PEEK_BITS: u32 = 56;

/// An immutable bit string that shares its bytes.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct Bits {
    bytes: Bytes,
    len: u64,
}

impl Bits {
    pub(crate) fn new(bytes: Bytes, len: u64) -> Result<Self> {
        check!(len.div_ceil(8) == bytes.len() as u64, "{} bytes cannot be {len} bits", bytes.len());
        Ok(Self { bytes, len })
    }

    pub(crate) fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }
}

/// The bits needed to write `largest`, and so any value up to it.
pub(crate) fn bit_width(largest: u64) -> u32 {
    u64::BITS - largest.leading_zeros()
}

/// At least [`PEEK_BITS`] bits, starting at bit `at`.
///
/// Bits past the end read as zero, so pages need no padding and no position is out of bounds.
#[inline(always)]
pub(crate) fn peek(bytes: &[u8], at: usize) -> u64 {
    let start = at / 8;
    let word = match bytes.get(start..start + 8).and_then(<[u8]>::first_chunk) {
        Some(word) => u64::from_le_bytes(*word),
        None => last_word(bytes, start),
    };
    word >> (at % 8)
}

#[cold]
#[inline(never)]
fn last_word(bytes: &[u8], start: usize) -> u64 {
    bytes.iter().skip(start).rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

/// The `width`-bit integer at bit `at`, for a width of at most [`PEEK_BITS`].
#[inline(always)]
pub(crate) fn read(bytes: &[u8], at: usize, width: u32) -> u64 {
    debug_assert!(width <= PEEK_BITS);
    peek(bytes, at) & ((1 << width) - 1)
}

/// Like [`read`], for a width of at most 128.
#[inline(always)]
pub(crate) fn read_wide(bytes: &[u8], at: usize, width: u32) -> u128 {
    if width <= PEEK_BITS {
        return read(bytes, at, width).into();
    }
    let part = |skip: u32| u128::from(read(bytes, at + skip as usize, PEEK_BITS)) << skip;
    (part(0) | part(PEEK_BITS) | part(2 * PEEK_BITS)) & (u128::MAX >> (u128::BITS - width))
}

/// Builds a bit string from its start.
#[derive(Default)]
pub(crate) struct BitWriter {
    bytes: Vec<u8>,
    pending: u64,
    pending_bits: u32,
}

impl BitWriter {
    pub(crate) fn len(&self) -> u64 {
        self.bytes.len() as u64 * 8 + u64::from(self.pending_bits)
    }

    /// Appends `value`, which must fit in `width` bits.
    #[inline]
    pub(crate) fn write(&mut self, value: u64, width: u32) {
        debug_assert!(bit_width(value) <= width && width <= u64::BITS);
        self.pending |= value << self.pending_bits;
        let filled = self.pending_bits + width;
        if filled >= u64::BITS {
            self.bytes.extend_from_slice(&self.pending.to_le_bytes());
            self.pending = value.unbounded_shr(u64::BITS - self.pending_bits);
        }
        self.pending_bits = filled % u64::BITS;
    }

    pub(crate) fn write_wide(&mut self, value: u128, width: u32) {
        self.write(value as u64, width.min(u64::BITS));
        self.write((value >> u64::BITS) as u64, width.saturating_sub(u64::BITS));
    }

    pub(crate) fn append(&mut self, other: &Self) {
        for word in other.bytes.as_chunks().0 {
            self.write(u64::from_le_bytes(*word), u64::BITS);
        }
        self.write(other.pending, other.pending_bits);
    }

    pub(crate) fn finish(mut self) -> Bits {
        let len = self.len();
        self.bytes.extend_from_slice(&self.pending.to_le_bytes()[..self.pending_bits.div_ceil(8) as usize]);
        Bits { bytes: self.bytes.into_boxed_slice().into(), len }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_of_every_width_read_back_after_an_append() {
        let mut rng = fastrand::Rng::with_seed(1);
        let fields: Vec<_> = (0..2000).map(|_| rng.u32(0..=128)).map(|w| (random_bits(w), w)).collect();
        let mut first = BitWriter::default();
        let mut second = BitWriter::default();
        fields[..999].iter().for_each(|&(value, width)| first.write_wide(value, width));
        fields[999..].iter().for_each(|&(value, width)| second.write_wide(value, width));
        first.append(&second);
        let bits = first.finish();
        let mut at = 0;
        for (value, width) in fields {
            assert_eq!(read_wide(bits.bytes(), at, width), value);
            at += width as usize;
        }
        assert_eq!(bits.len(), at as u64);
    }

    fn random_bits(width: u32) -> u128 {
        fastrand::Rng::with_seed(width.into()).u128(..).unbounded_shr(128 - width)
    }

    #[test]
    fn bits_past_the_end_are_zero() {
        assert_eq!(peek(&[0xff, 0x01], 4), 0x1f);
        assert_eq!(peek(&[0xff], usize::MAX), 0);
    }
}
