//! A column's labels as byte strings in key order, and their stored form.

use bytes::Bytes;

use super::label::{Kind, Label};
use crate::code::{Key, MAX_STATES};
use crate::error::{Error, Result, check};
use crate::succinct::{Fields, PutFields, squeeze, unsqueeze};

/// The most bytes that a column's labels can take together.
pub(super) const MAX_LABEL_BYTES: usize = 64 << 20;
/// No UTF-8 text has this byte. Ending each string with it compresses better than storing lengths.
const END_OF_STRING: u8 = 0xff;

#[derive(Clone, Debug)]
pub(crate) struct LabelList {
    pub(super) kind: Kind,
    pub(super) data: Vec<u8>,
    /// Label `k` is `data[offsets[k]..offsets[k + 1]]`.
    pub(super) offsets: Vec<i32>,
    /// NULL's key. Its label is empty, or zeros where labels have one width.
    pub(super) null_key: Option<Key>,
}

impl LabelList {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, data: Vec::new(), offsets: vec![0], null_key: None }
    }

    pub(crate) fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The bytes in the longest label.
    pub(crate) fn longest(&self) -> usize {
        self.offsets.windows(2).map(|bounds| (bounds[1] - bounds[0]) as usize).max().unwrap_or(0)
    }

    #[inline]
    pub(super) fn bytes(&self, key: Key) -> &[u8] {
        let key = usize::from(key);
        &self.data[self.offsets[key] as usize..self.offsets[key + 1] as usize]
    }

    #[inline]
    pub(crate) fn label(&self, key: Key) -> Label<'_> {
        if self.null_key == Some(key) { Label::Null } else { self.kind.label(self.bytes(key)) }
    }

    /// Gives a label the next key.
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<Key> {
        let key = Key::try_from(self.len()).map_err(|_| {
            Error::limit(format_args!(
                "a state column holds at most {MAX_STATES} distinct values, counting NULL"
            ))
        })?;
        if self.data.len() + bytes.len() > MAX_LABEL_BYTES {
            let mebibytes = MAX_LABEL_BYTES >> 20;
            return Err(Error::limit(format_args!(
                "the distinct values of a state column take at most {mebibytes} MiB together"
            )));
        }
        self.data.extend_from_slice(bytes);
        self.offsets.push(self.data.len() as i32);
        Ok(key)
    }

    /// Keeps the first `len` labels.
    pub(super) fn truncate(&mut self, len: usize) {
        self.offsets.truncate(len + 1);
        self.data.truncate(self.offsets[self.len()] as usize);
        self.null_key = self.null_key.filter(|&key| usize::from(key) < len);
    }

    /// The stored form. Labels of one width go in byte planes, where small integers leave runs of zeros.
    pub(crate) fn write(&self) -> Result<Bytes> {
        let mut stored = Vec::new();
        stored.put_varint(self.len() as u64);
        stored.put_varint(self.null_key.map_or(0, |key| u64::from(key) + 1));
        match self.kind.width() {
            Some(width) => {
                (0..width).for_each(|plane| stored.extend(self.data.iter().skip(plane).step_by(width)))
            }
            None if self.kind == Kind::Str => {
                (0..self.len())
                    .for_each(|key| stored.extend(self.bytes(key as Key).iter().chain(&[END_OF_STRING])));
            }
            None => {
                self.offsets.windows(2).for_each(|bounds| stored.put_varint((bounds[1] - bounds[0]) as u64));
                stored.extend_from_slice(&self.data);
            }
        }
        Ok(squeeze(&stored)?.into())
    }

    pub(super) fn read(kind: Kind, stored: Bytes) -> Result<Self> {
        let mut fields = Fields::new(unsqueeze(stored, MAX_LABEL_BYTES + 5 * MAX_STATES)?);
        let len = fields.at_most(MAX_STATES, "the number of labels")?;
        let null_key = fields.at_most(len, "the position of NULL")?.checked_sub(1).map(|key| key as Key);
        let mut offsets = Vec::with_capacity(len + 1);
        let mut total = 0;
        offsets.push(0);
        if kind == Kind::Str {
            let stored = fields.rest();
            let mut data = Vec::new();
            for label in stored.split_inclusive(|&byte| byte == END_OF_STRING).take(len) {
                data.extend_from_slice(label.strip_suffix(&[END_OF_STRING]).unwrap_or_default());
                offsets.push(data.len() as i32);
            }
            check!(
                offsets.len() == len + 1 && data.len() + len == stored.len(),
                "they are not {len} strings"
            );
            return Ok(Self { kind, data, offsets, null_key });
        }
        for _ in 0..len {
            total += kind.width().map_or_else(|| fields.at_most(MAX_LABEL_BYTES, "a label's length"), Ok)?;
            check!(total <= MAX_LABEL_BYTES, "they take more than {MAX_LABEL_BYTES} bytes");
            offsets.push(total as i32);
        }
        let stored = fields.take(total)?;
        fields.finish()?;
        let mut data = stored.to_vec();
        if let (Some(width), 1..) = (kind.width(), len) {
            for (plane, bytes) in stored.chunks(len).enumerate() {
                data.iter_mut().skip(plane).step_by(width).zip(bytes).for_each(|(to, from)| *to = *from);
            }
        }
        Ok(Self { kind, data, offsets, null_key })
    }
}
