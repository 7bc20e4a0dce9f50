//! The parameters of questions, and the arguments of one call.

use std::collections::BTreeMap;
use std::fmt;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::datatypes::DataType;

use crate::array::value_type;
use crate::error::{Error, Place, Result};
use crate::log::clock::{Amount, instant, span};
use crate::log::read::{RowTest, SourceFields};

const MAX_STEPS: usize = 1000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Parameter {
    pub(crate) name: &'static str,
    pub(crate) takes: ParameterType,
    #[cfg_attr(not(feature = "datafusion"), expect(dead_code, reason = "a query's constructor takes those"))]
    pub(crate) is_required: bool,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum ParameterType {
    Text,
    /// A list of steps, each of which is labels and conditions.
    Steps,
    /// An interval, or a number if the times are numbers.
    Span,
    /// A point in time.
    Instant,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Argument {
    Text(String),
    Steps(Vec<RowTest>),
    /// A span or an instant, in the units of the source's time.
    Amount(Amount),
}

impl Parameter {
    /// Every question has it.
    pub(crate) const GAP: Self = Self::optional("gap", ParameterType::Span);

    pub(in crate::log) const fn required(name: &'static str, takes: ParameterType) -> Self {
        Self { name, takes, is_required: true }
    }

    pub(in crate::log) const fn optional(name: &'static str, takes: ParameterType) -> Self {
        Self { name, takes, is_required: false }
    }

    /// The argument for an array of one value, which is not NULL. Steps are no such value.
    pub(crate) fn argument(&self, value: &ArrayRef, fields: &SourceFields) -> Result<Argument> {
        let name = self.name;
        let amount = |read: fn(&ArrayRef, &DataType) -> Result<Amount>| match fields.time_type() {
            Some(time) => read(value, time).map(Argument::Amount).at(|| name),
            None => Err(Error::invalid(format_args!(
                "{name} needs a time, and the source is no log that has one"
            ))),
        };
        match self.takes {
            ParameterType::Span => amount(span),
            ParameterType::Instant => amount(instant),
            ParameterType::Text if value_type(value.data_type()).is_string() => {
                Ok(Argument::Text(cast(value, &DataType::Utf8View)?.as_string_view().value(0).to_owned()))
            }
            ParameterType::Text => {
                Err(Error::invalid(format_args!("{name} must be a string, not {}", value.data_type())))
            }
            ParameterType::Steps => Err(Error::invalid(format_args!(
                "{name} must be a list, such as ['cart', ['paid', 'billed']], not {}",
                value.data_type()
            ))),
        }
    }
}

/// The arguments of a question, and the source that it is asked of. It is all that a cluster is told of a question.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    /// By the names of their parameters.
    pub(crate) arguments: BTreeMap<String, Argument>,
    pub(crate) fields: SourceFields,
}

impl Call {
    fn missing(parameter: Parameter) -> Error {
        Error::invalid(format_args!("{} is missing", parameter.name))
    }

    pub(in crate::log) fn text(&self, parameter: Parameter) -> Result<&str> {
        match self.arguments.get(parameter.name) {
            Some(Argument::Text(text)) => Ok(text),
            _ => Err(Self::missing(parameter)),
        }
    }

    pub(in crate::log) fn steps(&self, parameter: Parameter) -> Result<&[RowTest]> {
        let Some(Argument::Steps(steps)) = self.arguments.get(parameter.name) else {
            return Err(Self::missing(parameter));
        };
        if !(1..=MAX_STEPS).contains(&steps.len()) {
            let count = steps.len();
            return Err(Error::invalid(format_args!(
                "there must be from 1 to {MAX_STEPS} steps, not {count}"
            )));
        }
        if steps.contains(&RowTest::default()) {
            return Err(Error::invalid("each step must have one or more labels or conditions"));
        }
        Ok(steps)
    }

    pub(in crate::log) fn optional_amount(&self, parameter: Parameter) -> Result<Option<Amount>> {
        self.arguments.contains_key(parameter.name).then(|| self.amount(parameter)).transpose()
    }

    pub(in crate::log) fn amount(&self, parameter: Parameter) -> Result<Amount> {
        match self.arguments.get(parameter.name) {
            Some(&Argument::Amount(amount)) => Ok(amount),
            _ => Err(Self::missing(parameter)),
        }
    }
}

/// Its columns and its arguments, each as `name=value, `.
impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let SourceFields { state, by, time, keep } = &self.fields;
        for (name, fields) in
            [("column", std::slice::from_ref(state)), ("by", by), ("time", time.as_slice()), ("keep", keep)]
        {
            if !fields.is_empty() {
                write!(f, "{name}={:?}, ", Vec::from_iter(fields.iter().map(|field| field.name())))?;
            }
        }
        self.arguments.iter().try_for_each(|(name, argument)| match argument {
            Argument::Text(text) => write!(f, "{name}={text:?}, "),
            Argument::Steps(steps) => {
                write!(f, "{name}=[{}], ", Vec::from_iter(steps.iter().map(RowTest::to_string)).join(", "))
            }
            Argument::Amount(Amount::Integer(ticks)) => write!(f, "{name}={ticks}, "),
            Argument::Amount(Amount::Float(time)) => write!(f, "{name}={time}, "),
        })
    }
}
