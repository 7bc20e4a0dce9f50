//! Prints walks for people to read.

use std::fmt::Write;

use arrow::array::{Array, StringArray};
use arrow::datatypes::DataType;
use arrow::util::display::{ArrayFormatter, DisplayIndex, FormatOptions, FormatResult};
use arrow_schema::extension::ExtensionType;
use datafusion::common::types::DFExtensionType;

use crate::error::Result;
use crate::{WalkColumn, WalkType};

/// The rows that are shown of each walk.
const SHOWN_ROWS: usize = 8;

/// Each walk as `[new, paid, sent]`, or as `[a, b, ... 1000 rows]` if it is long.
pub(crate) fn summaries(walks: &WalkColumn) -> Result<StringArray> {
    let summary = |element| {
        let Some(length) = walks.length(element)? else { return Ok(None) };
        let (labels, chunks) = walks.open(element, 0..SHOWN_ROWS)?;
        let values = ArrayFormatter::try_new(labels.values(), &FormatOptions::new().with_null("NULL"))?;
        let mut shown: Vec<String> =
            (0..length.min(SHOWN_ROWS)).map(|row| values.value(chunks.get(row).into()).to_string()).collect();
        shown.extend((length > SHOWN_ROWS).then(|| format!("... {length} rows")));
        Ok(Some(format!("[{}]", shown.join(", "))))
    };
    (0..walks.len()).map(summary).collect()
}

/// The extension type as DataFusion sees it.
#[derive(Debug)]
pub(super) struct PrintableWalk(pub(super) WalkType);

impl DFExtensionType for PrintableWalk {
    fn storage_type(&self) -> DataType {
        self.0.field("").data_type().clone()
    }

    fn serialize_metadata(&self) -> Option<String> {
        self.0.serialize_metadata()
    }

    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
    ) -> datafusion::error::Result<Option<ArrayFormatter<'a>>> {
        let texts = summaries(&WalkColumn::of_type(array, self.0.clone())?)?;
        Ok(Some(ArrayFormatter::new(Box::new(WalkTexts { texts, null: options.null() }), options.safe())))
    }
}

struct WalkTexts<'a> {
    texts: StringArray,
    null: &'a str,
}

impl DisplayIndex for WalkTexts<'_> {
    fn write(&self, row: usize, out: &mut dyn Write) -> FormatResult {
        Ok(out.write_str(if self.texts.is_null(row) { self.null } else { self.texts.value(row) })?)
    }
}
