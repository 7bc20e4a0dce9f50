//! Calls of questions as messages. Arguments go by their names, so no question needs a message of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion_proto::protobuf::{Field, PhysicalPlanNode, ScalarValue};
use prost::{Message, Oneof};

use super::parts::{PlanDecoder, PlanEncoder, decode_fields, encode_fields, required};
use crate::log::{
    Amount, Argument, Call, InputColumns, PreparedCall, QUESTIONS, Role, RowTest, SourceFields,
};
use crate::table::functions::questions::{LaneInput, LaneSource, Route};

fn encode_positions(positions: &[usize]) -> Vec<u64> {
    positions.iter().map(|&position| position as u64).collect()
}

fn decode_positions(positions: Vec<u64>) -> Vec<usize> {
    positions.into_iter().map(|position| position as usize).collect()
}

/// A number that may be missing, also in a list.
#[derive(Clone, PartialEq, Message)]
struct PositionMessage {
    #[prost(uint64, optional, tag = "1")]
    position: Option<u64>,
}

#[derive(Clone, PartialEq, Message)]
struct LabelMessage {
    #[prost(string, optional, tag = "1")]
    text: Option<String>,
}

#[derive(Clone, PartialEq, Message)]
struct TestMessage {
    #[prost(message, repeated, tag = "1")]
    labels: Vec<LabelMessage>,
    #[prost(uint64, repeated, tag = "2")]
    conditions: Vec<u64>,
}

#[derive(Clone, PartialEq, Message)]
struct StepsMessage {
    #[prost(message, repeated, tag = "1")]
    steps: Vec<TestMessage>,
}

#[derive(Clone, PartialEq, Oneof)]
enum ArgumentValue {
    #[prost(string, tag = "1")]
    Text(String),
    #[prost(message, tag = "2")]
    Steps(StepsMessage),
    /// It can be too wide for protobuf's integers.
    #[prost(bytes, tag = "3")]
    Amount(Vec<u8>),
}

#[derive(Clone, PartialEq, Message)]
struct ArgumentMessage {
    #[prost(oneof = "ArgumentValue", tags = "1, 2, 3")]
    value: Option<ArgumentValue>,
}

impl ArgumentMessage {
    fn new(argument: &Argument) -> Self {
        let step = |RowTest { labels, conditions }: &RowTest| TestMessage {
            labels: labels.iter().map(|text| LabelMessage { text: text.clone() }).collect(),
            conditions: encode_positions(conditions),
        };
        let value = match argument {
            Argument::Text(text) => ArgumentValue::Text(text.clone()),
            Argument::Steps(steps) => {
                ArgumentValue::Steps(StepsMessage { steps: steps.iter().map(step).collect() })
            }
            Argument::Amount(amount) => ArgumentValue::Amount(amount.to_bytes().to_vec()),
        };
        Self { value: Some(value) }
    }

    fn decode(self) -> Result<Argument> {
        let step = |TestMessage { labels, conditions }| RowTest {
            labels: labels.into_iter().map(|label| label.text).collect(),
            conditions: decode_positions(conditions),
        };
        Ok(match required(self.value)? {
            ArgumentValue::Text(text) => Argument::Text(text),
            ArgumentValue::Steps(StepsMessage { steps }) => {
                Argument::Steps(steps.into_iter().map(step).collect())
            }
            ArgumentValue::Amount(bytes) => {
                Argument::Amount(Amount::from_bytes(required(bytes.try_into().ok())?))
            }
        })
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct CallMessage {
    #[prost(string, tag = "1")]
    question: String,
    #[prost(btree_map = "string, message", tag = "2")]
    arguments: BTreeMap<String, ArgumentMessage>,
    #[prost(message, repeated, tag = "3")]
    state: Vec<Field>,
    #[prost(message, repeated, tag = "4")]
    by: Vec<Field>,
    #[prost(message, repeated, tag = "5")]
    time: Vec<Field>,
    #[prost(message, repeated, tag = "6")]
    keep: Vec<Field>,
    #[prost(uint64, repeated, tag = "7")]
    projection: Vec<u64>,
}

impl CallMessage {
    pub(super) fn new(prepared: &PreparedCall) -> Result<Self> {
        let Call { arguments, fields: SourceFields { state, by, time, keep } } = &prepared.call;
        Ok(Self {
            question: prepared.kind.name.to_owned(),
            arguments: arguments
                .iter()
                .map(|(name, argument)| (name.clone(), ArgumentMessage::new(argument)))
                .collect(),
            state: encode_fields([state])?,
            by: encode_fields(by)?,
            time: encode_fields(time)?,
            keep: encode_fields(keep)?,
            projection: encode_positions(&prepared.projection),
        })
    }

    pub(super) fn decode(self) -> Result<Arc<PreparedCall>> {
        let unknown = || internal_datafusion_err!("a plan has the unknown question {:?}", self.question);
        let kind = *QUESTIONS.iter().find(|kind| kind.name == self.question).ok_or_else(unknown)?;
        let list = |fields: &[Field]| -> Result<Vec<FieldRef>> { Ok(decode_fields(fields)?.to_vec()) };
        let fields = SourceFields {
            state: required(list(&self.state)?.pop())?,
            by: list(&self.by)?,
            time: list(&self.time)?.pop(),
            keep: list(&self.keep)?,
        };
        let arguments = self.arguments.into_iter().map(|(name, argument)| Ok((name, argument.decode()?)));
        let call = Call { arguments: arguments.collect::<Result<_>>()?, fields };
        Ok(Arc::new(PreparedCall::new(kind, call, Some(decode_positions(self.projection)))?))
    }
}

#[derive(Clone, PartialEq, Message)]
struct MergeMessage {
    #[prost(uint64, optional, tag = "1")]
    leading_key: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    starts: Vec<ScalarValue>,
}

#[derive(Clone, PartialEq, Oneof)]
enum RouteMessage {
    #[prost(message, tag = "4")]
    AsStored(()),
    #[prost(message, tag = "5")]
    Merged(MergeMessage),
    #[prost(message, tag = "6")]
    Gathered(()),
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct LanesMessage {
    #[prost(message, optional, tag = "1")]
    call: Option<CallMessage>,
    #[prost(message, optional, tag = "2")]
    plan: Option<PhysicalPlanNode>,
    /// Where the plan has each role that the call reads.
    #[prost(message, repeated, tag = "3")]
    columns: Vec<PositionMessage>,
    #[prost(oneof = "RouteMessage", tags = "4, 5, 6")]
    route: Option<RouteMessage>,
    #[prost(bool, tag = "7")]
    has_few_states: bool,
}

/// The roles that the input of a call can have.
fn input_roles(call: &PreparedCall) -> impl Iterator<Item = Role> + use<> {
    call.read_plan.roles().into_iter().chain([Role::Arrival])
}

impl LanesMessage {
    pub(super) fn new(LaneSource { call, input, .. }: &LaneSource, encoder: &PlanEncoder) -> Result<Self> {
        let route = match &input.route {
            Route::AsStored => RouteMessage::AsStored(()),
            Route::Merged { leading_key, starts } => RouteMessage::Merged(MergeMessage {
                leading_key: leading_key.map(|key| key as u64),
                starts: starts.iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
            }),
            Route::Gathered => RouteMessage::Gathered(()),
        };
        let column = |role| PositionMessage { position: input.columns.of(role).map(|column| column as u64) };
        Ok(Self {
            call: Some(CallMessage::new(call)?),
            plan: Some(encoder.plan(&input.plan)?),
            columns: input_roles(call).map(column).collect(),
            route: Some(route),
            has_few_states: input.has_few_states,
        })
    }

    pub(super) fn decode(self, decoder: &PlanDecoder) -> Result<LaneSource> {
        let route = match required(self.route)? {
            RouteMessage::AsStored(()) => Route::AsStored,
            RouteMessage::Merged(MergeMessage { leading_key, starts }) => Route::Merged {
                leading_key: leading_key.map(|key| key as usize),
                starts: starts.iter().map(TryInto::try_into).collect::<Result<_, _>>()?,
            },
            RouteMessage::Gathered(()) => Route::Gathered,
        };
        let call = required(self.call)?.decode()?;
        let roles = input_roles(&call).zip(self.columns);
        let columns = InputColumns(
            roles.filter_map(|(role, column)| Some((role, column.position? as usize))).collect(),
        );
        let plan = decoder.plan(&required(self.plan)?)?;
        Ok(LaneSource::new(
            call,
            LaneInput { plan, columns, route, has_few_states: self.has_few_states },
            None,
        ))
    }
}
