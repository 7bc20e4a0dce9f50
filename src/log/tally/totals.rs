//! Some rows of an answer that counts.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, UInt16Array};
use arrow::compute::take;
use arrow::datatypes::DataType;

use super::groups::{Group, GroupColumns, kept_converter};
use crate::code::Key;
use crate::error::{Error, Result};
use crate::log::read::SourceFields;

/// Groups in their final order, and the share of each.
pub(super) type RankedBatches = Box<dyn Iterator<Item = Result<(GroupColumns, Float64Array)>> + Send>;

pub(in crate::log) struct Totals {
    groups: GroupColumns,
    shares: Float64Array,
    labels: ArrayRef,
    kept: Vec<ArrayRef>,
    fields: Arc<SourceFields>,
}

impl Totals {
    pub(super) fn new(
        (groups, shares): (GroupColumns, Float64Array),
        labels: &ArrayRef,
        fields: &Arc<SourceFields>,
    ) -> Result<Self> {
        let converter = kept_converter(fields.keep.iter().map(|field| field.data_type()))?;
        let parser = converter.parser();
        let kept = converter.convert_rows(groups.iter().map(|group| parser.parse(group.kept)))?;
        Ok(Self { groups, shares, labels: Arc::clone(labels), kept, fields: Arc::clone(fields) })
    }

    pub(in crate::log) fn len(&self) -> usize {
        self.shares.len()
    }

    pub(in crate::log) fn groups(&self) -> impl Iterator<Item = Group<'_>> {
        self.groups.iter()
    }

    pub(in crate::log) fn states(&self, keys: impl IntoIterator<Item = Key>) -> Result<ArrayRef> {
        Ok(take(&self.labels, &UInt16Array::from_iter_values(keys), None)?)
    }

    pub(in crate::log) fn counts(&self) -> Result<ArrayRef> {
        Ok(Arc::new(self.groups.counts.clone()))
    }

    pub(in crate::log) fn shares(&self) -> Result<ArrayRef> {
        Ok(Arc::new(self.shares.clone()))
    }

    pub(in crate::log) fn kept(&self, column: usize) -> Result<ArrayRef> {
        Ok(Arc::clone(&self.kept[column]))
    }

    pub(in crate::log) fn time_type(&self) -> Result<&DataType> {
        self.fields.time_type().ok_or_else(|| Error::invalid("durations need a time"))
    }
}
