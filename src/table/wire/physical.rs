//! The codec for what a scheduler sends to executors.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::sink::DataSinkExec;
use datafusion_datasource::source::DataSourceExec;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::{PhysicalExprNode, PhysicalPlanNode};
use prost::{Message, Oneof};

use super::answer::AnswerExecMessage;
use super::scan::ScanMessage;
use super::sink::SinkMessage;
use super::{required, seal, unseal};
use crate::table::folder::store::Files;
use crate::table::functions::sequence::AnswerExec;
use crate::table::scan::in_order::InOrderExec;

#[derive(Clone, PartialEq, Message)]
struct StepMessage {
    #[prost(oneof = "Step", tags = "1, 2, 3, 4, 5")]
    step: Option<Step>,
}

#[derive(Clone, PartialEq, Oneof)]
enum Step {
    #[prost(message, boxed, tag = "1")]
    Scan(Box<ScanMessage>),
    #[prost(message, boxed, tag = "2")]
    Sink(Box<SinkMessage>),
    #[prost(message, tag = "3")]
    InOrder(()),
    #[prost(message, boxed, tag = "4")]
    Answer(Box<AnswerExecMessage>),
    /// What the other codec wrote.
    #[prost(bytes, tag = "5")]
    Other(Vec<u8>),
}

/// Codes walkstore's steps, and leaves the rest to another codec. The scans that it decodes share one cache.
#[derive(Debug)]
pub(crate) struct PhysicalCodec {
    other: Box<dyn PhysicalExtensionCodec>,
    files: Files,
}

impl PhysicalCodec {
    pub(crate) fn over(other: impl PhysicalExtensionCodec) -> Self {
        Self { other: Box::new(other), files: Files::new() }
    }
}

impl PhysicalExtensionCodec for PhysicalCodec {
    fn try_encode(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        out: &mut Vec<u8>,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<()> {
        let encoder = Encoder { codec: self, converter };
        let scan = plan.downcast_ref::<DataSourceExec>().and_then(DataSourceExec::downcast_to_file_source);
        let sink = plan.downcast_ref::<DataSinkExec>().and_then(|plan| plan.sink().downcast_ref());
        let step = if let Some((config, source)) = scan {
            Step::Scan(ScanMessage::new(config, source, &encoder)?.into())
        } else if let Some(sink) = sink {
            Step::Sink(SinkMessage::new(sink)?.into())
        } else if plan.is::<InOrderExec>() {
            Step::InOrder(())
        } else if let Some(answer) = plan.downcast_ref::<AnswerExec>() {
            Step::Answer(AnswerExecMessage::new(answer, &encoder)?.into())
        } else {
            let mut bytes = Vec::new();
            self.other.try_encode(plan, &mut bytes, converter)?;
            Step::Other(bytes)
        };
        seal(&StepMessage { step: Some(step) }, out);
        Ok(())
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[Arc<dyn ExecutionPlan>],
        ctx: &TaskContext,
        converter: &dyn PhysicalProtoConverterExtension,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let decoder = Decoder { ctx: PhysicalPlanDecodeContext::new(ctx, self), converter };
        let input = || required(inputs.first().cloned());
        Ok(match required(unseal::<StepMessage>(bytes)?.step)? {
            Step::Scan(scan) => DataSourceExec::from_data_source(scan.decode(self.files.clone(), &decoder)?),
            Step::Sink(sink) => Arc::new(sink.decode(input()?)?),
            Step::InOrder(()) => Arc::new(InOrderExec::new(input()?)),
            Step::Answer(answer) => Arc::new(answer.decode(input()?, &decoder)?),
            Step::Other(bytes) => self.other.try_decode(&bytes, inputs, ctx, converter)?,
        })
    }
}

/// Encodes the expressions and plans that a step holds.
pub(in crate::table) struct Encoder<'a> {
    codec: &'a PhysicalCodec,
    converter: &'a dyn PhysicalProtoConverterExtension,
}

impl Encoder<'_> {
    pub(in crate::table) fn expr(&self, expr: &Arc<dyn PhysicalExpr>) -> Result<PhysicalExprNode> {
        self.converter.physical_expr_to_proto(expr, self.codec)
    }

    pub(in crate::table) fn plan(&self, plan: &Arc<dyn ExecutionPlan>) -> Result<PhysicalPlanNode> {
        self.converter.execution_plan_to_proto(plan, self.codec)
    }
}

/// Undoes [`Encoder`].
pub(in crate::table) struct Decoder<'a> {
    ctx: PhysicalPlanDecodeContext<'a>,
    converter: &'a dyn PhysicalProtoConverterExtension,
}

impl Decoder<'_> {
    pub(in crate::table) fn expr(
        &self,
        expr: &PhysicalExprNode,
        input: &Schema,
    ) -> Result<Arc<dyn PhysicalExpr>> {
        self.converter.proto_to_physical_expr(expr, input, &self.ctx)
    }

    pub(in crate::table) fn plan(&self, plan: &PhysicalPlanNode) -> Result<Arc<dyn ExecutionPlan>> {
        self.converter.proto_to_execution_plan(plan, &self.ctx)
    }
}
