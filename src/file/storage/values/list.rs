//! A short list of values of one type, which is read whole. Strings are stored once each.

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BooleanBufferBuilder, Int64Array};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast, cast_with_options, take};
use arrow::datatypes::DataType;
use foldhash::fast::RandomState;
use hashbrown::HashMap;

use super::nulls::{put_nulls, read_nulls, spread};
use super::stream::{put_words, read_words};
use super::words::{ValueForm, from_words};
use crate::error::{Error, Result, check};
use crate::succinct::{Fields, PutFields, squeeze, unsqueeze};

/// The most bytes that the strings of a list are stored in, before they are squeezed.
pub(crate) const MAX_STRING_BYTES: usize = 64 << 20;

pub(crate) struct ListBuilder {
    form: ValueForm,
    /// Those of the valid values. The word of a string is its number.
    words: Vec<i64>,
    valid: BooleanBufferBuilder,
    numbers: HashMap<Vec<u8>, i64, RandomState>,
    /// Each new string as the bytes that it shares with the one before, the length of the rest, and the rest.
    strings: [Vec<u8>; 3],
    last: Vec<u8>,
}

impl ListBuilder {
    pub(crate) fn new(form: ValueForm) -> Self {
        Self {
            form,
            words: Vec::new(),
            valid: BooleanBufferBuilder::new(0),
            numbers: HashMap::default(),
            strings: Default::default(),
            last: Vec::new(),
        }
    }

    pub(crate) fn string_bytes(&self) -> usize {
        self.strings.iter().map(Vec::len).sum()
    }

    /// Its distinct strings.
    pub(crate) fn strings(&self) -> impl Iterator<Item = &[u8]> {
        self.numbers.keys().map(Vec::as_slice)
    }

    pub(crate) fn push(&mut self, word: Option<i64>) {
        self.valid.append(word.is_some());
        self.words.extend(word);
    }

    pub(crate) fn push_string(&mut self, string: Option<&[u8]>) {
        let word = string.map(|string| self.number(string));
        self.push(word);
    }

    fn number(&mut self, string: &[u8]) -> i64 {
        let next = self.numbers.len() as i64;
        *self.numbers.entry_ref(string).or_insert_with(|| {
            let shared =
                self.last.iter().zip(string).take(u8::MAX.into()).take_while(|(a, b)| a == b).count();
            let [shares, lens, rests] = &mut self.strings;
            shares.push(shared as u8);
            lens.put_varint((string.len() - shared) as u64);
            rests.extend_from_slice(&string[shared..]);
            string.clone_into(&mut self.last);
            next
        })
    }

    /// Appends the list, without its length.
    pub(crate) fn write(mut self, out: &mut Vec<u8>) -> Result<()> {
        put_nulls(out, &self.valid.finish())?;
        put_words(out, self.form, &self.words)?;
        if self.form == ValueForm::Bytes {
            out.put_varint(self.numbers.len() as u64);
            out.put_string(&squeeze(&self.strings.concat())?);
        }
        Ok(())
    }
}

/// Strings or binary values of any type as one type.
pub(crate) fn as_bytes(array: &dyn Array) -> Result<arrow::array::LargeBinaryArray> {
    let plain = cast(array, crate::array::value_type(array.data_type()))?;
    // Arrow has no direct cast from views of text.
    let plain =
        if plain.data_type() == &DataType::Utf8View { cast(&plain, &DataType::BinaryView)? } else { plain };
    Ok(cast(&plain, &DataType::LargeBinary)?.as_binary().clone())
}

pub(crate) struct List {
    /// That of a NULL is 0.
    pub(crate) words: Vec<i64>,
    pub(crate) nulls: Option<NullBuffer>,
    /// The strings that the words are the numbers of, if it has strings.
    pub(crate) strings: Option<ArrayRef>,
    /// The bytes of the longest of them.
    pub(crate) longest: usize,
}

impl List {
    /// Undoes [`ListBuilder::write`], for `len` values of a type that is no dictionary.
    pub(crate) fn read(fields: &mut Fields, data_type: &DataType, len: usize) -> Result<Self> {
        let form = ValueForm::of(data_type)
            .ok_or_else(|| Error::corrupt(format_args!("this storage cannot hold {data_type}")))?;
        let nulls = read_nulls(fields, len)?;
        let valid = read_words(fields, form, len - nulls.as_ref().map_or(0, NullBuffer::null_count))?;
        let mut strings = None;
        let mut longest = 0;
        if form == ValueForm::Bytes {
            let bytes = read_strings(fields, valid.len())?;
            check!(
                valid.iter().all(|word| (0..bytes.len() as i64).contains(word)),
                "it names a string that it lacks"
            );
            longest = bytes.offsets().lengths().max().unwrap_or(0);
            let strictly = CastOptions { safe: false, ..CastOptions::default() };
            if let DataType::FixedSizeBinary(width) = *data_type {
                check!(
                    bytes.offsets().lengths().all(|len| len == width as usize),
                    "a value is not of {width} bytes"
                );
                longest = width as usize;
            }
            strings = Some(cast_with_options(&bytes, data_type, &strictly).map_err(Error::corrupt)?);
        }
        Ok(Self { words: spread(valid, nulls.as_ref()), nulls, strings, longest })
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        9 * self.words.len() + self.strings.as_ref().map_or(0, |strings| strings.get_buffer_memory_size())
    }

    /// The values that some of its words stand for.
    pub(crate) fn values(
        &self,
        words: Vec<i64>,
        nulls: Option<NullBuffer>,
        data_type: &DataType,
    ) -> Result<ArrayRef> {
        match &self.strings {
            None => from_words(words, nulls, data_type),
            Some(strings) if strings.is_empty() => Ok(arrow::array::new_null_array(data_type, words.len())),
            // Of the strings and the rows, the fewer are cast.
            Some(strings) if strings.len() < words.len() => {
                Ok(take(&cast(strings, data_type)?, &Int64Array::new(words.into(), nulls), None)?)
            }
            Some(strings) => {
                Ok(cast(&take(strings, &Int64Array::new(words.into(), nulls), None)?, data_type)?)
            }
        }
    }
}

fn read_strings(fields: &mut Fields, most: usize) -> Result<BinaryArray> {
    let count = fields.at_most(most, "the number of strings")?;
    let mut stored = Fields::new(unsqueeze(fields.string()?, MAX_STRING_BYTES)?);
    let shares = stored.take(count)?;
    let lens = (0..count)
        .map(|_| stored.at_most(MAX_STRING_BYTES, "a string's length"))
        .collect::<Result<Vec<_>>>()?;
    let rests = stored.rest();
    let mut data = Vec::new();
    let mut offsets = vec![0; count + 1];
    check!(
        lens.iter().sum::<usize>() == rests.len() && rests.len() <= MAX_STRING_BYTES,
        "its strings do not fill it"
    );
    let mut last = 0;
    let mut rests = &rests[..];
    for ((&shared, len), end) in shares.iter().zip(lens).zip(&mut offsets[1..]) {
        let start = data.len();
        check!(usize::from(shared) <= start - last, "a string shares more than the one before it has");
        data.extend_from_within(last..last + usize::from(shared));
        data.extend_from_slice(rests.split_off(..len).unwrap_or_default());
        last = start;
        *end = data.len() as i32;
    }
    Ok(BinaryArray::new(OffsetBuffer::new(offsets.into()), data.into(), None))
}
