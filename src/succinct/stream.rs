//! Variable-length codes for models, which are written and read from front to back.

use std::hint::select_unpredictable;

use super::bits::{BitWriter, PEEK_BITS, bit_width, peek, read};
use crate::error::{Result, check};

impl BitWriter {
    /// Elias gamma code of `value + 1`: short for small values.
    pub(crate) fn write_gamma(&mut self, value: u32) {
        let value = u64::from(value) + 1;
        let zeros = value.ilog2();
        self.write(1 << zeros, zeros + 1);
        self.write(value - (1 << zeros), zeros);
    }

    /// Truncated binary code of a value below `bound`. Small values take one bit fewer.
    pub(crate) fn write_below(&mut self, value: u32, bound: u32) {
        debug_assert!(value < bound);
        let (width, short) = truncated(bound);
        match u64::from(value).checked_sub(short) {
            None => self.write(value.into(), width),
            Some(excess) => self.write((short + excess / 2) | (excess % 2) << width, width + 1),
        }
    }

    /// An ascending set of values below `bound`: its size, then its binary interpolative code.
    pub(crate) fn write_set(&mut self, set: &[u32], bound: u32) {
        self.write_gamma(set.len() as u32);
        self.write_members(set, 0, bound);
    }

    /// Like [`Self::write_set`], for a set that is never empty.
    pub(crate) fn write_filled_set(&mut self, set: &[u32], bound: u32) {
        self.write_gamma(set.len() as u32 - 1);
        self.write_members(set, 0, bound);
    }

    fn write_members(&mut self, set: &[u32], start: u32, end: u32) {
        let half = set.len() / 2;
        if let Some(&middle) = set.get(half) {
            self.write_below(middle - start - half as u32, end - start - set.len() as u32 + 1);
            self.write_members(&set[..half], start, middle);
            self.write_members(&set[half + 1..], middle + 1, end);
        }
    }
}

/// The shorter width of the truncated binary code for `bound`, and how many values have it.
#[inline]
fn truncated(bound: u32) -> (u32, u64) {
    let width = bit_width(bound.into()) - 1;
    (width, (2 << width) - u64::from(bound))
}

/// Reads what a [`BitWriter`] wrote. Every value is in range, whatever the bytes.
pub(crate) struct BitReader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> BitReader<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    pub(crate) fn position(&self) -> usize {
        self.at
    }

    #[inline]
    pub(crate) fn peek(&self) -> u64 {
        peek(self.bytes, self.at)
    }

    #[inline]
    pub(crate) fn read(&mut self, width: u32) -> u64 {
        let value = read(self.bytes, self.at, width);
        self.at += width as usize;
        value
    }

    /// Reads a gamma code, and refuses a value above `most`.
    #[inline(always)]
    pub(crate) fn read_gamma(&mut self, most: u32) -> Result<u32> {
        let bits = self.peek();
        let zeros = bits.trailing_zeros();
        check!(zeros < PEEK_BITS, "it ends too soon");
        let low = match 2 * zeros < PEEK_BITS {
            true => bits >> (zeros + 1) & ((1 << zeros) - 1),
            false => read(self.bytes, self.at + zeros as usize + 1, zeros),
        };
        self.at += 2 * zeros as usize + 1;
        let value = (1 << zeros | low) - 1;
        check!(value <= most.into(), "it holds a count of {value} where at most {most} fits");
        Ok(value as u32)
    }

    #[inline(always)]
    pub(crate) fn read_below(&mut self, bound: u32) -> u32 {
        let (width, short) = truncated(bound);
        let bits = self.peek();
        let value = bits & ((1 << width) - 1);
        self.at += width as usize + usize::from(value >= short);
        select_unpredictable(value < short, value, (2 * value + (bits >> width & 1)).wrapping_sub(short))
            as u32
    }

    /// Reads a set of values below `bound` into `set`, replacing what it held.
    pub(crate) fn read_set(&mut self, bound: u32, set: &mut Vec<u32>) -> Result<()> {
        set.resize(self.read_gamma(bound)? as usize, 0);
        self.read_members(set, 0, bound);
        Ok(())
    }

    #[inline]
    pub(crate) fn read_filled_set(&mut self, bound: u32, set: &mut Vec<u32>) -> Result<()> {
        check!(bound > 0, "it picks from an empty list");
        set.resize(self.read_gamma(bound - 1)? as usize + 1, 0);
        self.read_members(set, 0, bound);
        Ok(())
    }

    /// Most sets are tiny, and take no call.
    #[inline(always)]
    fn read_members(&mut self, set: &mut [u32], start: u32, end: u32) {
        match set {
            [] => {}
            [only] => *only = start + self.read_below(end - start),
            _ => self.read_halves(set, start, end),
        }
    }

    fn read_halves(&mut self, set: &mut [u32], start: u32, end: u32) {
        let len = set.len() as u32;
        let half = set.len() / 2;
        let middle = start + half as u32 + self.read_below(end - start - len + 1);
        set[half] = middle;
        self.read_members(&mut set[..half], start, middle);
        self.read_members(&mut set[half + 1..], middle + 1, end);
    }

    /// Checks that the reader stopped in the last byte.
    pub(crate) fn finish(self) -> Result<()> {
        let used = self.at.div_ceil(8);
        check!(used == self.bytes.len(), "it has {} bytes, but its contents take {used}", self.bytes.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_read_back() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let bound = rng.u32(1..300);
            let density = rng.f32();
            let set: Vec<u32> = (0..bound).filter(|_| rng.f32() < density).collect();
            let below = rng.u32(..bound);
            let any = rng.u32(..) >> rng.u32(..32);
            let mut writer = BitWriter::default();
            writer.write_set(&set, bound);
            writer.write_below(below, bound);
            writer.write_gamma(any);
            let bits = writer.finish();

            let mut reader = BitReader::new(bits.bytes());
            let mut found = vec![7];
            reader.read_set(bound, &mut found).unwrap();
            assert_eq!(found, set);
            assert_eq!(reader.read_below(bound), below);
            assert_eq!(reader.read_gamma(u32::MAX).unwrap(), any);
            reader.finish().unwrap();
        }
    }

    #[test]
    fn a_count_past_its_bound_or_the_end_is_refused() {
        let mut writer = BitWriter::default();
        writer.write_gamma(10);
        assert!(BitReader::new(writer.finish().bytes()).read_gamma(9).is_err());
        assert!(BitReader::new(&[]).read_gamma(9).is_err());
    }
}
