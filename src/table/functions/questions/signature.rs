//! The parameters of a question's function, and which arguments go with them.

use std::collections::BTreeMap;
use std::fmt::Display;

use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::error::Result;

use crate::log::{Parameter, ParameterType, QUESTIONS, QuestionKind};

/// A parameter of a question's function.
#[derive(Clone, Copy, Debug)]
pub(super) enum SqlParameter {
    Source,
    Column,
    By,
    Time,
    Keep,
    /// One whose value the question or its engine is given.
    Value(Parameter),
}

impl SqlParameter {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Source => "source",
            Self::Column => "column",
            Self::By => "by",
            Self::Time => "time",
            Self::Keep => "keep",
            Self::Value(parameter) => parameter.name,
        }
    }

    fn is_required(self) -> bool {
        matches!(self, Self::Source | Self::Column | Self::Value(Parameter { is_required: true, .. }))
    }

    /// How the usage shows it: in quotes if it takes a string.
    fn shown(self) -> String {
        match self {
            Self::Keep => self.name().to_owned(),
            Self::Value(parameter) if parameter.takes != ParameterType::Text => self.name().to_owned(),
            _ => format!("'{}'", self.name()),
        }
    }
}

/// The arguments that a call gives, by the names of their parameters. It has all that are required.
pub(super) struct BoundArguments<T>(BTreeMap<&'static str, T>);

impl<T> BoundArguments<T> {
    pub(super) fn get(&self, parameter: SqlParameter) -> Option<&T> {
        self.0.get(parameter.name())
    }

    pub(super) fn required(&self, parameter: SqlParameter) -> Result<&T> {
        self.get(parameter).ok_or_else(|| plan_datafusion_err!("{} is missing", parameter.name()))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Signature(pub(super) QuestionKind);

impl Signature {
    pub(super) fn named(name: &str) -> Option<Self> {
        QUESTIONS.iter().copied().map(Self).find(|signature| signature.name().eq_ignore_ascii_case(name))
    }

    pub(super) fn name(self) -> String {
        format!("walk_{}", self.0.name)
    }

    pub(super) fn parameters(self) -> Vec<SqlParameter> {
        use SqlParameter::*;
        let own = self.0.parameters().iter().copied().map(Value);
        [Source, Column].into_iter().chain(own).chain([By, Time, Value(Parameter::GAP), Keep]).collect()
    }

    pub(super) fn usage(self) -> String {
        let (required, optional): (Vec<_>, Vec<_>) =
            self.parameters().into_iter().partition(|own| own.is_required());
        let required = Vec::from_iter(required.into_iter().map(SqlParameter::shown)).join(", ");
        let opened = String::from_iter(optional.iter().map(|parameter| format!(" [, {}", parameter.shown())));
        format!("{}({required}{opened}{})", self.name(), "]".repeat(optional.len()))
    }

    /// Matches arguments to parameters, by their names if they have any.
    pub(super) fn bind<T: Display>(self, arguments: Vec<(Option<String>, T)>) -> Result<BoundArguments<T>> {
        let parameters = self.parameters();
        let usage = self.usage();
        let unnamed = arguments.iter().take_while(|(name, _)| name.is_none()).count();
        let mut bound = BTreeMap::new();
        for (position, (name, value)) in arguments.into_iter().enumerate() {
            let parameter = match name {
                Some(name) => {
                    parameters.iter().find(|parameter| parameter.name() == name).ok_or_else(|| {
                        plan_datafusion_err!("there is no argument {name:?}; the call is {usage}")
                    })?
                }
                None if position < unnamed => parameters
                    .get(position)
                    .ok_or_else(|| plan_datafusion_err!("wrong number of arguments; the call is {usage}"))?,
                None => {
                    return plan_err!(
                        "{value} has no name, but comes after an argument with one; the call is {usage}"
                    );
                }
            };
            if bound.insert(parameter.name(), value).is_some() {
                return plan_err!("{} is given twice; the call is {usage}", parameter.name());
            }
        }
        match parameters
            .iter()
            .find(|parameter| parameter.is_required() && !bound.contains_key(parameter.name()))
        {
            Some(parameter) => plan_err!("{} is missing; the call is {usage}", parameter.name()),
            None => Ok(BoundArguments(bound)),
        }
    }
}
