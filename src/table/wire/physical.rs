//! The codec for what a client sends to a scheduler, and that to executors.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_datasource::source::DataSourceExec;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::PhysicalPlanNode;
use prost::{Message, Oneof};

use super::envelope::{seal, unseal};
use super::parts::{PlanDecoder, PlanEncoder, required};
use super::question::{CallMessage, LanesMessage};
use super::scan::ScanMessage;
use super::sink::SinkMessage;
use super::summary::SummaryMessage;
use crate::table::folder::store::Files;
use crate::table::functions::questions::{CombineExec, LaneSource};
use crate::table::scan::{AsPlanned, ShareExec, WalkScan};
use crate::table::summary::Summary;
use crate::table::write::WriteExec;

#[derive(Clone, PartialEq, Message)]
struct StepMessage {
    #[prost(oneof = "PlanStep", tags = "1, 2, 3, 4, 5, 6, 7, 8")]
    step: Option<PlanStep>,
}

#[derive(Clone, PartialEq, Oneof)]
enum PlanStep {
    #[prost(message, boxed, tag = "1")]
    Scan(Box<ScanMessage>),
    #[prost(message, boxed, tag = "2")]
    Sink(Box<SinkMessage>),
    #[prost(message, boxed, tag = "3")]
    AsPlanned(Box<PhysicalPlanNode>),
    #[prost(message, boxed, tag = "4")]
    Lanes(Box<LanesMessage>),
    #[prost(message, boxed, tag = "5")]
    Share(Box<PhysicalPlanNode>),
    #[prost(message, boxed, tag = "6")]
    Combine(Box<CallMessage>),
    /// What the other codec wrote.
    #[prost(bytes, tag = "7")]
    Other(Vec<u8>),
    #[prost(message, boxed, tag = "8")]
    Summary(Box<SummaryMessage>),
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
        let encoder = PlanEncoder { codec: self, converter };
        let source = plan.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
        let step = if let Some(scan) = WalkScan::behind(plan.as_ref()) {
            PlanStep::Scan(ScanMessage::new(scan, &encoder)?.into())
        } else if let Some(summary) = source.and_then(|source| source.downcast_ref::<Summary>()) {
            PlanStep::Summary(SummaryMessage::new(summary, &encoder)?.into())
        } else if let Some(AsPlanned(inner)) = source.and_then(|source| source.downcast_ref()) {
            PlanStep::AsPlanned(encoder.plan(inner)?.into())
        } else if let Some(share) = plan.downcast_ref::<ShareExec>() {
            PlanStep::Share(encoder.plan(&share.plan)?.into())
        } else if let Some(write) = plan.downcast_ref::<WriteExec>() {
            PlanStep::Sink(SinkMessage::new(&write.sink)?.into())
        } else if let Some(lanes) = source.and_then(|source| source.downcast_ref::<LaneSource>()) {
            PlanStep::Lanes(LanesMessage::new(lanes, &encoder)?.into())
        } else if let Some(combine) = plan.downcast_ref::<CombineExec>() {
            PlanStep::Combine(CallMessage::new(&combine.call)?.into())
        } else {
            let mut bytes = Vec::new();
            self.other.try_encode(plan, &mut bytes, converter)?;
            PlanStep::Other(bytes)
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
        let decoder = PlanDecoder { ctx: PhysicalPlanDecodeContext::new(ctx, self), converter };
        let input = || required(inputs.first().cloned());
        Ok(match required(unseal::<StepMessage>(bytes)?.step)? {
            PlanStep::Scan(scan) => scan.decode(self.files.clone(), &decoder)?.into_plan(),
            PlanStep::Summary(summary) => summary.decode(self.files.clone(), &decoder)?.into_plan(),
            PlanStep::AsPlanned(inner) => AsPlanned(decoder.plan(&inner)?).into_plan(),
            PlanStep::Share(inner) => Arc::new(ShareExec::new(decoder.plan(&inner)?, input()?)),
            // The sender has already planned the input to arrive in order.
            PlanStep::Sink(sink) => Arc::new(WriteExec::new(input()?, Arc::new(sink.decode()?), None)),
            PlanStep::Lanes(lanes) => lanes.decode(&decoder)?.into_plan(),
            PlanStep::Combine(call) => Arc::new(CombineExec::new(call.decode()?, input()?, None)),
            PlanStep::Other(bytes) => self.other.try_decode(&bytes, inputs, ctx, converter)?,
        })
    }
}
