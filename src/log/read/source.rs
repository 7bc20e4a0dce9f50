//! The columns of a source that a call names.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef, Schema};

use crate::array::{Kind, value_type};
use crate::error::{Error, Place, Result};
use crate::file::check_time;

/// Where a source has them.
#[derive(Clone, Debug)]
pub(crate) struct SourceColumns {
    pub(crate) state: usize,
    /// The keys of an entity. With none, all rows are one entity.
    pub(crate) by: Vec<usize>,
    pub(crate) time: Option<usize>,
    /// Those that are carried into the answer.
    pub(crate) keep: Vec<usize>,
}

/// Their names and types. None is a dictionary.
#[derive(Clone, Debug)]
pub(crate) struct SourceFields {
    pub(crate) state: FieldRef,
    pub(crate) by: Vec<FieldRef>,
    pub(crate) time: Option<FieldRef>,
    pub(crate) keep: Vec<FieldRef>,
}

impl SourceColumns {
    /// It fails if a column cannot play its part.
    pub(crate) fn fields(&self, schema: &Schema) -> Result<SourceFields> {
        let plain = |&column: &usize| -> FieldRef {
            let field = schema.field(column);
            Arc::new(field.clone().with_data_type(value_type(field.data_type()).clone()).with_nullable(true))
        };
        for (argument, columns) in [("by", &self.by), ("keep", &self.keep)] {
            if let Some((_, &column)) =
                columns.iter().enumerate().find(|(at, own)| columns[..*at].contains(own))
            {
                let name = schema.field(column).name();
                return Err(Error::invalid(format_args!("{argument} names the column {name:?} twice")));
            }
        }
        let fields = SourceFields {
            state: plain(&self.state),
            by: self.by.iter().map(plain).collect(),
            time: self.time.as_ref().map(plain),
            keep: self.keep.iter().map(plain).collect(),
        };
        Kind::of(fields.state.data_type()).at(|| format!("column {:?}", fields.state.name()))?;
        fields.time.iter().try_for_each(|time| check_time(time.name(), time.data_type()))?;
        Ok(fields)
    }
}

impl SourceFields {
    pub(crate) fn time_type(&self) -> Option<&DataType> {
        self.time.as_ref().map(|time| time.data_type())
    }
}
