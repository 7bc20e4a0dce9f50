//! Byte-level fields for footers and labels: LEB128 integers and length-prefixed strings.

use bytes::{Buf, Bytes};

use crate::error::{Error, Result, check};

/// Appends fields to a byte vector.
pub(crate) trait PutFields {
    fn put_varint(&mut self, value: u64);
    fn put_string(&mut self, bytes: &[u8]);
    fn put_list<T>(&mut self, items: &[T], put: impl FnMut(&mut Self, &T));
}

impl PutFields for Vec<u8> {
    fn put_varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn put_string(&mut self, bytes: &[u8]) {
        self.put_varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn put_list<T>(&mut self, items: &[T], mut put: impl FnMut(&mut Self, &T)) {
        self.put_varint(items.len() as u64);
        items.iter().for_each(|item| put(self, item));
    }
}

/// Reads fields from the front of untrusted bytes.
pub(crate) struct Fields(Bytes);

impl Fields {
    pub(crate) fn new(bytes: Bytes) -> Self {
        Self(bytes)
    }

    pub(crate) fn byte(&mut self) -> Result<u8> {
        self.0.try_get_u8().map_err(|_| Error::corrupt("it ends too soon"))
    }

    pub(crate) fn u32(&mut self) -> Result<u32> {
        self.0.try_get_u32_le().map_err(|_| Error::corrupt("it ends too soon"))
    }

    pub(crate) fn varint(&mut self) -> Result<u64> {
        let mut value = 0u128;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u128::from(byte & 0x7f) << shift;
            if let (0..0x80, Ok(value)) = (byte, u64::try_from(value)) {
                return Ok(value);
            }
        }
        Err(Error::corrupt("it holds an integer of more than 64 bits"))
    }

    /// Reads an integer, and refuses one above `most`.
    pub(crate) fn at_most(&mut self, most: usize, what: &str) -> Result<usize> {
        let value = self.varint()?;
        check!(value <= most as u64, "{what} is {value}, but can be at most {most}");
        Ok(value as usize)
    }

    /// Reads a list. Each item takes a byte or more, so a false length cannot reserve much memory.
    pub(crate) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.at_most(self.0.len(), "the length of a list")?).map(|_| item(self)).collect()
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<Bytes> {
        check!(len <= self.0.len(), "it ends too soon");
        Ok(self.0.split_to(len))
    }

    pub(crate) fn string(&mut self) -> Result<Bytes> {
        let len = self.at_most(self.0.len(), "the length of a string")?;
        self.take(len)
    }

    /// How many bytes have not been read.
    pub(crate) fn left(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn rest(self) -> Bytes {
        self.0
    }

    pub(crate) fn finish(self) -> Result<()> {
        check!(self.0.is_empty(), "it has {} bytes too many", self.0.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_read_back() {
        let values = [0, 127, 128, 1 << 35, u64::MAX];
        let mut bytes = Vec::new();
        values.iter().for_each(|&value| bytes.put_varint(value));
        bytes.put_string(b"walk");
        let mut fields = Fields::new(bytes.into());
        assert_eq!(values.map(|_| fields.varint().unwrap()), values);
        assert_eq!(fields.string().unwrap(), "walk");
        fields.finish().unwrap();
    }

    #[test]
    fn overlong_and_truncated_fields_are_refused() {
        assert!(Fields::new(vec![0xff; 11].into()).varint().is_err());
        assert!(Fields::new(vec![0x80].into()).varint().is_err());
        assert!(Fields::new(vec![2, 0].into()).string().is_err());
    }
}
