//! The text of any value, for a column that has been widened to text.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringBuilder};
use arrow::datatypes::Field;
use arrow::error::ArrowError;
use arrow::json::writer::{EncoderOptions, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};

/// Each value as it is printed, with bytes in hexadecimal, and nested values as JSON.
pub(super) fn to_text(array: &dyn Array) -> Result<ArrayRef, ArrowError> {
    let nulls = array.logical_nulls();
    let is_null = |row| nulls.as_ref().is_some_and(|nulls| nulls.is_null(row));
    let mut texts = StringBuilder::new();
    if array.data_type().is_nested() {
        let field = Arc::new(Field::new("value", array.data_type().clone(), true));
        let options = EncoderOptions::default();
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
