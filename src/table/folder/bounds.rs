//! The least and the greatest value of one column of one file, as a commit records them.

use arrow::array::{Array, ArrayData, ArrayRef, AsArray, BinaryArray, make_array};
use arrow::buffer::Buffer;
use arrow::compute::{SortOptions, cast, concat, sort_limit};
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::values::visit_values;
use crate::array::value_type;
use crate::error::Result;
use crate::file::{Fetch, FileHandle, RowSet, ZoneDetail, has_plain_equality};
use crate::schema::essence;

/// Every commit repeats a file's bounds, so longer ones are not worth their bytes.
const MOST_BYTES: usize = 64;

#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct Bounds {
    /// No value lies outside these two. Each is the bytes that Arrow has for it.
    pub(crate) range: Option<[Bytes; 2]>,
    pub(crate) nulls: Option<usize>,
}

impl Bounds {
    /// What a file's labels or zones say of a column. If they say nothing and it `is_a_key`, the column is read.
    pub(super) async fn of<F: Fetch>(stored: &FileHandle<F>, column: usize, is_a_key: bool) -> Result<Self> {
        let footer = &stored.file.footer;
        let data_type = value_type(footer.schema.field(column).data_type());
        if !can_have_bounds(data_type) {
            return Ok(Self::default());
        }
        let recorded = match footer.columns[column].is_keyed() && footer.columns[column].walk.is_some() {
            true => Self::of_labels(stored, column, data_type).await?,
            false => Self::of_zones(stored, column, data_type).await?,
        };
        if !is_a_key || recorded.range.is_some() && recorded.nulls.is_some() {
            return Ok(recorded);
        }
        let mut extremes = Vec::new();
        let mut nulls = 0;
        let see = |_, values: &ArrayRef| {
            nulls += values.null_count();
            extremes.extend([extreme(values, false)?, extreme(values, true)?]);
            Ok(())
        };
        visit_values(stored, column, see).await?;
        if extremes.is_empty() {
            return Ok(Self::default());
        }
        let extremes = concat(&Vec::from_iter(extremes.iter().map(AsRef::as_ref)))?;
        Self::around([&extremes; 2], data_type, Some(nulls))
    }

    async fn of_labels<F: Fetch>(
        stored: &FileHandle<F>,
        column: usize,
        data_type: &DataType,
    ) -> Result<Self> {
        let (labels, _) = stored.walk(column, &RowSet::default()).await?;
        let labels = labels.values();
        let null_label = (0..labels.len()).find(|&label| labels.is_null(label));
        let nulls = match null_label {
            None => Some(0),
            Some(label) => stored.counts(column).await?.map(|counts| counts[label]),
        };
        Self::around([labels; 2], data_type, nulls)
    }

    async fn of_zones<F: Fetch>(stored: &FileHandle<F>, column: usize, data_type: &DataType) -> Result<Self> {
        let zones = stored.zones(column, ZoneDetail::Groups).await?.filter(|zones| {
            let rows = zones.rows.iter().map(|rows| rows.len()).sum::<usize>();
            rows == stored.file.footer.rows && zones.nulls.null_count() == 0
        });
        let Some(zones) = zones else { return Ok(Self::default()) };
        let nulls = Some(zones.nulls.values().iter().sum::<u64>() as usize);
        let is_bounded = |zone: usize| {
            let has_no_value = zones.nulls.value(zone) == zones.rows[zone].len() as u64;
            has_no_value || zones.least.is_valid(zone) && zones.greatest.is_valid(zone)
        };
        if zones.least.data_type().is_null() || !(0..zones.rows.len()).all(is_bounded) {
            return Ok(Self { range: None, nulls });
        }
        Self::around([&zones.least, &zones.greatest], data_type, nulls)
    }

    /// From the least of one array to the greatest of another.
    fn around([least, greatest]: [&ArrayRef; 2], data_type: &DataType, nulls: Option<usize>) -> Result<Self> {
        let least = to_bytes(&cast(&extreme(least, false)?, data_type)?)?;
        let greatest = to_bytes(&cast(&extreme(greatest, true)?, data_type)?)?;
        Ok(Self { range: least.zip(greatest).map(Into::into), nulls })
    }

    /// Its range as two arrays of one value each, of the column's value type.
    pub(crate) fn values(&self, data_type: &DataType) -> Option<[ArrayRef; 2]> {
        let [least, greatest] = self.range.as_ref()?;
        let data_type = Some(value_type(data_type)).filter(|own| can_have_bounds(own))?;
        Some([from_bytes(least, data_type)?, from_bytes(greatest, data_type)?])
    }
}

/// Floats have none, as SQL and a sort disagree on NaN and −0.0.
fn can_have_bounds(data_type: &DataType) -> bool {
    has_plain_equality(data_type) && (data_type.is_primitive() || is_bytes(data_type))
}

fn is_bytes(data_type: &DataType) -> bool {
    matches!(essence(data_type), DataType::Utf8View | DataType::BinaryView | DataType::FixedSizeBinary(_))
}

/// The least or the greatest value that is not NULL, if there is one.
fn extreme(values: &ArrayRef, descending: bool) -> Result<ArrayRef> {
    Ok(sort_limit(values, Some(SortOptions { descending, nulls_first: false }), Some(1))?)
}

fn to_bytes(value: &ArrayRef) -> Result<Option<Bytes>> {
    if value.is_empty() || value.is_null(0) {
        return Ok(None);
    }
    let bytes = match value.data_type().primitive_width() {
        Some(width) => {
            let data = value.to_data();
            data.buffers()[0][data.offset() * width..][..width].to_vec()
        }
        None => cast(value, &DataType::Binary)?.as_binary::<i32>().value(0).to_vec(),
    };
    Ok((bytes.len() <= MOST_BYTES).then(|| bytes.into()))
}

fn from_bytes(bytes: &[u8], data_type: &DataType) -> Option<ArrayRef> {
    let value = match data_type.primitive_width() {
        Some(width) if width != bytes.len() => return None,
        Some(_) => {
            let data = ArrayData::builder(data_type.clone()).len(1).add_buffer(Buffer::from_slice_ref(bytes));
            make_array(data.build().ok()?)
        }
        None => cast(&BinaryArray::from_iter_values([bytes]), data_type).ok()?,
    };
    value.is_valid(0).then_some(value)
}
