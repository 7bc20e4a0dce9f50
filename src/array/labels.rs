//! The finished labels of a column, as Arrow values.

use std::sync::Arc;

use arrow::array::{Array, ArrayData, ArrayRef, BinaryArray, BooleanArray, StringArray, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use bytes::Bytes;

use super::label::{Kind, Label, value_type};
use super::label_list::LabelList;
use crate::code::Key;
use crate::error::{Error, Result};

#[derive(Debug)]
pub(crate) struct Labels {
    data_type: DataType,
    list: LabelList,
    values: ArrayRef,
    /// The labels of a string column, already checked to be UTF-8.
    strings: Option<StringArray>,
}

impl Labels {
    pub(super) fn new(data_type: DataType, list: LabelList) -> Result<Self> {
        let len = list.len();
        let values_type = value_type(&data_type);
        let valid = |null| BooleanBuffer::collect_bool(len, |key| key != usize::from(null));
        let nulls = list.null_key.map(|null| NullBuffer::new(valid(null)));
        let data = Buffer::from_slice_ref(&list.data);
        let offsets = || OffsetBuffer::new(list.offsets.clone().into());
        let mut strings = None;
        let values = match list.kind {
            Kind::Bool => Arc::new(BooleanArray::new(data.iter().map(|&byte| byte != 0).collect(), nulls)),
            Kind::Str => cast(strings.insert(StringArray::try_new(offsets(), data, nulls)?), values_type)?,
            Kind::Bytes => cast(&BinaryArray::try_new(offsets(), data, nulls)?, values_type)?,
            Kind::Int { .. } | Kind::Fixed { .. } => make_array(
                ArrayData::builder(values_type.clone()).len(len).nulls(nulls).add_buffer(data).build()?,
            ),
        };
        Ok(Self { data_type, list, values, strings })
    }

    /// Parses and checks the stored labels of a column of this type.
    pub(crate) fn read(data_type: &DataType, stored: Bytes) -> Result<Self> {
        let list = LabelList::read(
            Kind::of_any_values(data_type).map_or_else(|| Kind::of(data_type).map_err(Error::corrupt), Ok)?,
            stored,
        )?;
        Self::new(data_type.clone(), list).map_err(Error::corrupt)
    }

    pub(crate) fn list(&self) -> &LabelList {
        &self.list
    }

    /// The type of the column.
    pub(crate) fn data_type(&self) -> &DataType {
        &self.data_type
    }

    pub(crate) fn len(&self) -> usize {
        self.list.len()
    }

    pub(crate) fn null_key(&self) -> Option<Key> {
        self.list.null_key
    }

    /// The value of each key, with a null for NULL. A dictionary column gives the type of its values.
    pub(crate) fn values(&self) -> &ArrayRef {
        &self.values
    }

    #[inline]
    pub(crate) fn label(&self, key: Key) -> Label<'_> {
        match &self.strings {
            Some(strings) if self.list.null_key != Some(key) => Label::Str(strings.value(key.into())),
            _ => self.list.label(key),
        }
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.list.data.len() + 4 * self.len() + self.values.get_buffer_memory_size()
    }
}
