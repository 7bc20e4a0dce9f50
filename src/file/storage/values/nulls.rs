//! Which of some values are NULL. Only the others are stored.

use arrow::buffer::{BooleanBuffer, NullBuffer};

use crate::error::{Result, check};
use crate::succinct::{Fields, PutFields, squeeze, unsqueeze};

/// Appends a string that is empty if all values are valid, and otherwise has a bit for each.
pub(crate) fn put_nulls(out: &mut Vec<u8>, valid: &BooleanBuffer) -> Result<()> {
    let mut bits = Vec::new();
    if valid.count_set_bits() < valid.len() {
        let words = valid.bit_chunks().iter_padded().flat_map(u64::to_le_bytes);
        bits = squeeze(&Vec::from_iter(words.take(valid.len().div_ceil(8))))?;
    }
    out.put_string(&bits);
    Ok(())
}

/// Undoes [`put_nulls`].
pub(crate) fn read_nulls(fields: &mut Fields, len: usize) -> Result<Option<NullBuffer>> {
    let stored = fields.string()?;
    if stored.is_empty() {
        return Ok(None);
    }
    let bits = unsqueeze(stored, len.div_ceil(8))?;
    check!(bits.len() == len.div_ceil(8), "it does not say of each value whether it is NULL");
    Ok(Some(NullBuffer::new(BooleanBuffer::new(bits.into(), 0, len))))
}

/// The words of the valid values, with a 0 in the place of each NULL.
pub(crate) fn spread(valid: Vec<i64>, nulls: Option<&NullBuffer>) -> Vec<i64> {
    let Some(nulls) = nulls else { return valid };
    let mut words = vec![0; nulls.len()];
    nulls.valid_indices().zip(valid).for_each(|(row, word)| words[row] = word);
    words
}
