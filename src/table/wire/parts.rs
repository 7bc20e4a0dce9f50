//! What the messages are made of.

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef, Fields, Schema, SchemaRef};
use datafusion::common::{internal_datafusion_err, plan_datafusion_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::physical_plan::{
    PhysicalExtensionCodec, PhysicalPlanDecodeContext, PhysicalProtoConverterExtension,
};
use datafusion_proto::protobuf::{self, PhysicalExprNode, PhysicalPlanNode};

use crate::schema::Conversion;

/// A field that protobuf lets a message leave out, but that ours never do.
pub(super) fn required<T>(field: Option<T>) -> Result<T> {
    field.ok_or_else(|| internal_datafusion_err!("a plan lacks one of its parts"))
}

pub(super) fn encode_schema(schema: &Schema) -> Result<Option<protobuf::Schema>> {
    Ok(Some(schema.try_into()?))
}

pub(super) fn decode_schema(schema: Option<protobuf::Schema>) -> Result<SchemaRef> {
    Ok(Arc::new((&required(schema)?).try_into()?))
}

pub(super) fn encode_fields<'a>(
    fields: impl IntoIterator<Item = &'a FieldRef>,
) -> Result<Vec<protobuf::Field>> {
    fields.into_iter().map(|field| Ok(field.as_ref().try_into()?)).collect()
}

pub(super) fn decode_fields(fields: &[protobuf::Field]) -> Result<Fields> {
    fields.iter().map(|field| Ok(Field::try_from(field)?)).collect()
}

pub(super) fn decode_url(url: &str) -> Result<ListingTableUrl> {
    ListingTableUrl::try_new(url.parse().map_err(|error| plan_datafusion_err!("{url}: {error}"))?, None)
}

/// How a table converts the values of its files.
pub(super) fn conversion(casts: bool) -> Conversion {
    if casts { Conversion::Cast } else { Conversion::Widen }
}

/// Encodes the expressions and plans that a step holds.
pub(super) struct PlanEncoder<'a> {
    pub(super) codec: &'a dyn PhysicalExtensionCodec,
    pub(super) converter: &'a dyn PhysicalProtoConverterExtension,
}

impl PlanEncoder<'_> {
    pub(super) fn expr(&self, expr: &Arc<dyn PhysicalExpr>) -> Result<PhysicalExprNode> {
        self.converter.physical_expr_to_proto(expr, self.codec)
    }

    pub(super) fn plan(&self, plan: &Arc<dyn ExecutionPlan>) -> Result<PhysicalPlanNode> {
        self.converter.execution_plan_to_proto(plan, self.codec)
    }
}

/// Undoes [`PlanEncoder`].
pub(super) struct PlanDecoder<'a> {
    pub(super) ctx: PhysicalPlanDecodeContext<'a>,
    pub(super) converter: &'a dyn PhysicalProtoConverterExtension,
}

impl PlanDecoder<'_> {
    pub(super) fn expr(&self, expr: &PhysicalExprNode, input: &Schema) -> Result<Arc<dyn PhysicalExpr>> {
        self.converter.proto_to_physical_expr(expr, input, &self.ctx)
    }

    pub(super) fn plan(&self, plan: &PhysicalPlanNode) -> Result<Arc<dyn ExecutionPlan>> {
        self.converter.proto_to_execution_plan(plan, &self.ctx)
    }
}
