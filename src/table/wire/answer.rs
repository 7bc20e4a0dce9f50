//! Calls of the sequence functions as messages, before and after planning.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{TableReference, internal_err};
use datafusion::datasource::{provider_as_source, source_as_provider};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{LogicalPlan, TableScanBuilder};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::logical_plan::{AsLogicalPlan, LogicalExtensionCodec};
use datafusion_proto::protobuf::{ArrowType, Field, LogicalPlanNode, Schema};
use prost::Message;

use super::parts::{decode_fields, decode_schema, encode_fields, encode_schema, required};
use crate::table::functions::sequence::input::Input;
use crate::table::functions::sequence::source::Source;
use crate::table::functions::sequence::{Answer, AnswerExec, Question};

/// What both forms say of a call.
#[derive(Clone, PartialEq, Message)]
struct CallMessage {
    #[prost(bool, tag = "1")]
    asks_for_runs: bool,
    #[prost(uint64, repeated, tag = "2")]
    columns: Vec<u64>,
    #[prost(message, optional, tag = "3")]
    state_type: Option<ArrowType>,
}

impl CallMessage {
    fn new(question: Question, columns: &[usize], state_type: &DataType) -> Result<Self> {
        Ok(Self {
            asks_for_runs: matches!(question, Question::Runs),
            columns: columns.iter().map(|&column| column as u64).collect(),
            state_type: Some(state_type.try_into()?),
        })
    }

    fn decode(self) -> Result<(Question, Vec<usize>, DataType)> {
        let question = if self.asks_for_runs { Question::Runs } else { Question::Transitions };
        let columns = self.columns.into_iter().map(|column| column as usize).collect();
        Ok((question, columns, (&required(self.state_type)?).try_into()?))
    }
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct AnswerMessage {
    #[prost(message, optional, tag = "1")]
    call: Option<CallMessage>,
    /// A scan of the whole table.
    #[prost(message, optional, tag = "2")]
    table: Option<LogicalPlanNode>,
    #[prost(message, repeated, tag = "3")]
    by: Vec<Field>,
    #[prost(message, repeated, tag = "4")]
    time: Vec<Field>,
}

impl AnswerMessage {
    pub(crate) fn new(
        Answer { question, source, .. }: &Answer,
        name: &TableReference,
        codec: &dyn LogicalExtensionCodec,
    ) -> Result<Self> {
        let scan =
            TableScanBuilder::new(name.clone(), provider_as_source(Arc::clone(&source.table))).build()?;
        Ok(Self {
            call: Some(CallMessage::new(*question, &source.columns, &source.state_type)?),
            table: Some(LogicalPlanNode::try_from_logical_plan(&LogicalPlan::TableScan(scan), codec)?),
            by: encode_fields(&source.by)?,
            time: encode_fields(&source.time)?,
        })
    }

    pub(crate) fn decode(
        self,
        schema: SchemaRef,
        ctx: &TaskContext,
        codec: &dyn LogicalExtensionCodec,
    ) -> Result<Answer> {
        let (question, columns, state_type) = required(self.call)?.decode()?;
        let table = match required(self.table)?.try_into_logical_plan(ctx, codec)? {
            LogicalPlan::TableScan(scan) => source_as_provider(&scan.source)?,
            // A view comes back as its query.
            query @ LogicalPlan::SubqueryAlias(_) => {
                Arc::new(datafusion::datasource::ViewTable::new(query, None))
            }
            other => return internal_err!("{} is not a table", other.display()),
        };
        let [by, time] = [self.by, self.time].map(|fields| decode_fields(&fields));
        let (by, time) = (by?.first().cloned(), time?.first().cloned());
        Ok(Answer { question, source: Source { table, columns, state_type, by, time }, schema })
    }
}

#[derive(Clone, PartialEq, Message)]
pub(crate) struct AnswerExecMessage {
    #[prost(message, optional, tag = "1")]
    call: Option<CallMessage>,
    #[prost(bool, tag = "2")]
    has_by: bool,
    #[prost(message, optional, tag = "3")]
    schema: Option<Schema>,
}

impl AnswerExecMessage {
    pub(crate) fn new(answer: &AnswerExec) -> Result<Self> {
        let input = &answer.input;
        Ok(Self {
            call: Some(CallMessage::new(answer.question, &input.columns, &input.state_type)?),
            has_by: input.has_by,
            schema: encode_schema(&answer.schema())?,
        })
    }

    pub(crate) fn decode(self, plan: Arc<dyn ExecutionPlan>) -> Result<AnswerExec> {
        let (question, columns, state_type) = required(self.call)?.decode()?;
        let input = Input { plan, columns: columns.into(), state_type, has_by: self.has_by };
        Ok(AnswerExec::new(question, input, decode_schema(self.schema)?))
    }
}
