//! The texts by which a call names labels.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::util::display::{ArrayFormatter, FormatOptions};

use crate::error::Result;

/// It is `None` for NULL.
pub(crate) type LabelText = Option<String>;

/// The text of each label. Bytes that are not UTF-8 go by their hexadecimal digits.
pub(crate) fn label_texts(labels: &ArrayRef) -> Result<Vec<LabelText>> {
    let bytes = labels.data_type().is_binary().then(|| cast(labels, &DataType::LargeBinary)).transpose()?;
    let shown = ArrayFormatter::try_new(labels, &FormatOptions::new())?;
    let nulls = labels.logical_nulls();
    let text = |row| {
        let plain = bytes.as_ref().and_then(|bytes| str::from_utf8(bytes.as_binary::<i64>().value(row)).ok());
        plain.map_or_else(|| shown.value(row).to_string(), str::to_owned)
    };
    Ok((0..labels.len())
        .map(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)).then(|| text(row)))
        .collect())
}
