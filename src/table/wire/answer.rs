//! Calls of the sequence functions as messages.

use std::sync::Arc;

use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use datafusion_proto::protobuf::{ArrowType, Field, PhysicalPlanNode, ScalarValue};
use prost::Message;

use super::parts::{PlanDecoder, PlanEncoder, decode_fields, encode_fields, required};
use crate::sequence::{Amount, Asked, Question, Shape};
use crate::table::functions::sequence::{Columns, Input, Lanes, Route};

#[derive(Clone, PartialEq, Message)]
struct QuestionMessage {
    #[prost(string, tag = "1")]
    name: String,
    /// A pattern, or steps as JSON.
    #[prost(string, tag = "2")]
    text: String,
    /// It can be too wide for protobuf's integers.
    #[prost(string, optional, tag = "3")]
    integer: Option<String>,
    #[prost(double, optional, tag = "4")]
    float: Option<f64>,
}

impl QuestionMessage {
    fn new(question: &Question) -> Self {
        let (text, amount) = match question {
            Question::Funnel { steps, within } => {
                (serde_json::Value::from(steps.clone()).to_string(), *within)
            }
            Question::Match { pattern } => (pattern.clone(), None),
            Question::StateAt { at } => (String::new(), Some(*at)),
            Question::Transitions | Question::Runs | Question::Paths => (String::new(), None),
        };
        Self {
            name: question.name().to_owned(),
            text,
            integer: if let Some(Amount::Integer(ticks)) = amount { Some(ticks.to_string()) } else { None },
            float: if let Some(Amount::Float(time)) = amount { Some(time) } else { None },
        }
    }

    fn decode(self) -> Result<Question> {
        let integer = self.integer.map(|digits| required(digits.parse().ok())).transpose()?;
        let amount = integer.map(Amount::Integer).or(self.float.map(Amount::Float));
        Ok(match self.name.as_str() {
            "transitions" => Question::Transitions,
            "runs" => Question::Runs,
            "paths" => Question::Paths,
            "funnel" => {
                Question::Funnel { steps: required(serde_json::from_str(&self.text).ok())?, within: amount }
            }
            "match" => Question::Match { pattern: self.text },
            "state_at" => Question::StateAt { at: required(amount)? },
            other => return Err(internal_datafusion_err!("a plan has the unknown question {other:?}")),
        })
    }
}

#[derive(Clone, PartialEq, Message)]
struct ColumnsMessage {
    #[prost(uint64, tag = "1")]
    state: u64,
    #[prost(uint64, optional, tag = "2")]
    by: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    time: Option<u64>,
    #[prost(uint64, optional, tag = "4")]
    numbers: Option<u64>,
}

impl ColumnsMessage {
    fn new(Columns { state, by, time, numbers }: Columns) -> Self {
        let [by, time, numbers] = [by, time, numbers].map(|column| Some(column? as u64));
        Self { state: state as u64, by, time, numbers }
    }

    fn decode(self) -> Columns {
        let [by, time, numbers] = [self.by, self.time, self.numbers].map(|column| Some(column? as usize));
        Columns { state: self.state as usize, by, time, numbers }
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct AskedMessage {
    #[prost(message, optional, tag = "1")]
    question: Option<QuestionMessage>,
    #[prost(message, optional, tag = "2")]
    state: Option<ArrowType>,
    #[prost(message, repeated, tag = "3")]
    by: Vec<Field>,
    #[prost(message, repeated, tag = "4")]
    time: Vec<Field>,
    #[prost(uint64, repeated, tag = "5")]
    projection: Vec<u64>,
}

impl AskedMessage {
    pub(super) fn new(Asked { question, shape, projection, .. }: &Asked) -> Result<Self> {
        Ok(Self {
            question: Some(QuestionMessage::new(question)),
            state: Some((&shape.state).try_into()?),
            by: encode_fields(&shape.by)?,
            time: encode_fields(&shape.time)?,
            projection: projection.iter().map(|&column| column as u64).collect(),
        })
    }

    pub(super) fn decode(self) -> Result<Arc<Asked>> {
        let [by, time] = [self.by, self.time].map(|fields| decode_fields(&fields));
        let state = (&required(self.state)?).try_into()?;
        let shape = Shape { state, by: by?.first().cloned(), time: time?.first().cloned() };
        let projection = self.projection.into_iter().map(|column| column as usize).collect();
        Ok(Arc::new(Asked::new(required(self.question)?.decode()?, shape, projection)?))
    }
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct LanesMessage {
    #[prost(message, optional, tag = "1")]
    asked: Option<AskedMessage>,
    #[prost(message, optional, tag = "2")]
    plan: Option<PhysicalPlanNode>,
    #[prost(message, optional, tag = "3")]
    columns: Option<ColumnsMessage>,
    #[prost(bool, tag = "4")]
    gathers: bool,
    #[prost(bool, tag = "5")]
    merges: bool,
    #[prost(message, repeated, tag = "6")]
    starts: Vec<ScalarValue>,
}

impl LanesMessage {
    pub(super) fn new(Lanes { asked, input, .. }: &Lanes, encoder: &PlanEncoder) -> Result<Self> {
        let starts = if let Route::Merged(starts) = &input.route { Some(starts) } else { None };
        Ok(Self {
            asked: Some(AskedMessage::new(asked)?),
            plan: Some(encoder.plan(&input.plan)?),
            columns: Some(ColumnsMessage::new(input.columns)),
            gathers: matches!(input.route, Route::Gathered),
            merges: starts.is_some(),
            starts: starts.into_iter().flatten().map(TryInto::try_into).collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn decode(self, decoder: &PlanDecoder) -> Result<Lanes> {
        let route = match (self.gathers, self.merges) {
            (true, _) => Route::Gathered,
            (_, true) => Route::Merged(self.starts.iter().map(TryInto::try_into).collect::<Result<_, _>>()?),
            _ => Route::AsStored,
        };
        let (plan, columns) = (decoder.plan(&required(self.plan)?)?, required(self.columns)?.decode());
        Ok(Lanes::new(required(self.asked)?.decode()?, Input { plan, columns, route }, None))
    }
}
