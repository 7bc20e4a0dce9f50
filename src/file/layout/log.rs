//! A log: a table whose rows are in order of entity, then time, then arrival.

use std::fmt;

use arrow::datatypes::{DataType, Schema};

use super::schema::column_index;
use crate::array::value_type;
use crate::error::{Error, Result};

/// The hidden column by which a log that is partitioned keeps rows in the order that they arrived.
pub(crate) const ARRIVAL: &str = "__walkstore_arrival";

/// The columns that make a table a log.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct LogKeys {
    pub(crate) entity: String,
    pub(crate) time: Option<String>,
}

impl LogKeys {
    /// Those at up to two positions of a schema.
    pub(crate) fn among(schema: &Schema, keys: &[usize]) -> Option<Self> {
        let mut names = keys.iter().map(|&key| schema.field(key).name().clone());
        Some(Self { entity: names.next()?, time: names.next() })
    }

    /// The columns that its rows ascend by.
    pub(crate) fn keys(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.entity).chain(&self.time)
    }

    /// The keys that those of some named files that are logs all have, and the name of the first.
    pub(crate) fn common<'a>(
        files: impl Iterator<Item = (Option<Self>, &'a str)>,
    ) -> Result<Option<(Self, &'a str)>> {
        let mut logs = files.filter_map(|(log, name)| Some((log?, name)));
        let Some((log, name)) = logs.next() else { return Ok(None) };
        match logs.find(|(other, _)| other != &log) {
            Some((other, other_name)) => {
                Err(Error::invalid(format_args!("{name} is a log with {log}, but {other_name} has {other}")))
            }
            None => Ok(Some((log, name))),
        }
    }

    /// Checks that a table has these columns, in types that they may have.
    pub(crate) fn check(&self, schema: &Schema) -> Result<()> {
        let type_of =
            |name| column_index(schema, name).map(|column| value_type(schema.field(column).data_type()));
        let name = &self.entity;
        let entity = type_of(&self.entity)?;
        if !has_plain_equality(entity) {
            return Err(Error::invalid(format_args!(
                "an entity must be an integer, a string or binary, but {name:?} is {entity}"
            )));
        }
        match &self.time {
            Some(time) if time == name => {
                Err(Error::invalid(format_args!("{name:?} cannot be both the entity and the time")))
            }
            Some(time) => check_time(time, type_of(time)?),
            None => Ok(()),
        }
    }
}

impl fmt::Display for LogKeys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.time {
            Some(time) => write!(f, "entity {:?} and time {time:?}", self.entity),
            None => write!(f, "entity {:?} and no time", self.entity),
        }
    }
}

/// Whether values of a type are equal only if they are the same. SQL takes -0.0 for 0.0, and a sort does not.
pub(crate) fn has_plain_equality(data_type: &DataType) -> bool {
    let data_type = value_type(data_type);
    !data_type.is_floating() && !data_type.is_nested() && !matches!(data_type, DataType::Interval(_))
}

/// Checks that a column can be a time.
pub(crate) fn check_time(name: &str, time: &DataType) -> Result<()> {
    use DataType::*;
    if time.is_numeric()
        || matches!(time, Timestamp(..) | Date32 | Date64 | Time32(_) | Time64(_) | Duration(_))
    {
        return Ok(());
    }
    Err(Error::invalid(format_args!(
        "time must be a timestamp, a date, a time of day or a number, but {name:?} is {time}"
    )))
}
