//! The text of any value, for a column that has been widened to text.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringBuilder};
use arrow::datatypes::{Field, FieldRef};
use arrow::error::ArrowError;
use arrow::json::writer::{Encoder, EncoderFactory, EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};

/// Each value as it is printed, with bytes in hexadecimal, and nested values as JSON.
pub(super) fn to_text(array: &dyn Array) -> Result<ArrayRef, ArrowError> {
    let nulls = array.logical_nulls();
    let is_null = |row| nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
    let mut texts = StringBuilder::new();
    if array.data_type().is_nested() {
        let field = Arc::new(Field::new("value", array.data_type().clone(), true));
        let options = EncoderOptions::default().with_encoder_factory(Arc::new(KeepsAllFloats));
        let mut encoder = make_encoder(&field, array, &options)?;
        let mut json = Vec::new();
        for row in 0..array.len() {
            json.clear();
            let text = (!is_null(row)).then(|| encoder.encode(row, &mut json));
            texts.append_option(text.map(|()| String::from_utf8_lossy(&json)));
        }
    } else {
        let formatter = ArrayFormatter::try_new(array, &FormatOptions::new().with_display_error(false))?;
        for row in 0..array.len() {
            texts.append_option((!is_null(row)).then(|| formatter.value(row).try_to_string()).transpose()?);
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// JSON has no NaN and no infinity. Arrow would write `null` for them, and this writes their names as strings.
#[derive(Debug)]
struct KeepsAllFloats;

impl EncoderFactory for KeepsAllFloats {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        if !array.data_type().is_floating() {
            return Ok(None);
        }
        let encoder = FloatEncoder(ArrayFormatter::try_new(array, &FormatOptions::new())?);
        Ok(Some(NullableEncoder::new(Box::new(encoder), array.nulls().cloned())))
    }
}

struct FloatEncoder<'a>(ArrayFormatter<'a>);

impl Encoder for FloatEncoder<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let text = self.0.value(row).to_string();
        let quote = if text.ends_with(|last: char| last.is_ascii_digit()) { "" } else { "\"" };
        out.extend([quote, &text, quote].concat().bytes());
    }
}
