//! The periods of time that a log can keep in files of their own.

use std::fmt;
use std::str::FromStr;

use arrow::array::{Array, AsArray, Int32Array};
use arrow::compute::{DatePart, binary, cast, date_part};
use arrow::datatypes::{DataType, Date32Type, Int32Type, Schema};

use crate::array::value_type;
use crate::error::{Error, Result};
use crate::file::{LogKeys, column_index};

/// A period of the calendar, in the zone of a log's time.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Period {
    /// From one midnight to the next.
    Day,
    /// A month of the calendar.
    Month,
    /// A year of the calendar.
    Year,
}

impl Period {
    /// From the shortest. A commit stores each as its position here.
    pub(crate) const ALL: [Self; 3] = [Self::Day, Self::Month, Self::Year];

    fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Month => "month",
            Self::Year => "year",
        }
    }

    /// The position of the time that it cuts. It fails unless the table is a log whose times have dates.
    pub(crate) fn time_column(self, log: Option<&LogKeys>, schema: &Schema) -> Result<usize> {
        let refuse = |cause| Error::invalid(format_args!("a table that is partitioned by {self} {cause}"));
        let time = log.and_then(|log| log.time.as_ref());
        let time = time.ok_or_else(|| refuse("must be a log with an entity and a time".to_owned()))?;
        let column = column_index(schema, time)?;
        match value_type(schema.field(column).data_type()) {
            DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => Ok(column),
            other => Err(refuse(format!("needs timestamps or dates, but its time {time:?} is {other}"))),
        }
    }

    /// The period that holds all the times of a file, such as `2026-01`, if its bounds show that one does.
    #[cfg(feature = "cli")]
    pub(crate) fn name_of_only(self, file: &super::outline::Outline) -> Option<String> {
        let time = file.log()?.time.filter(|time| file.nulls(time) == Some(0))?;
        let [first, last] = file.range(&time)?.map(|bound| {
            let day = cast(&cast(&bound, &DataType::Date32).ok()?, &DataType::Utf8).ok()?;
            let day = day.as_string::<i32>().iter().next()??;
            let finer_parts = Self::ALL.iter().take_while(|&&finer| finer != self).count();
            day.rsplitn(finer_parts + 1, '-').last().map(str::to_owned)
        });
        first.filter(|first| Some(first) == last.as_ref())
    }

    /// The number of each time's period. Later periods have greater numbers.
    pub(crate) fn numbers(self, times: &dyn Array) -> Result<Int32Array> {
        let days = cast(&cast(times, value_type(times.data_type()))?, &DataType::Date32)?;
        let part = |part| Ok::<_, Error>(date_part(&days, part)?.as_primitive::<Int32Type>().clone());
        match self {
            Self::Day => Ok(days.as_primitive::<Date32Type>().reinterpret_cast()),
            Self::Month => Ok(binary(&part(DatePart::Year)?, &part(DatePart::Month)?, |year, month| {
                year.wrapping_mul(12).wrapping_add(month)
            })?),
            Self::Year => part(DatePart::Year),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Period {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.into_iter().find(|period| period.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::invalid(format_args!("a period is day, month or year, not {name:?}")))
    }
}
