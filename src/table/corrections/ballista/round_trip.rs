//! Checks that a plan comes back from its message unchanged.
//!
//! datafusion-proto leaves some facts out in silence: a window's `FILTER`, its `IGNORE NULLS`, that it has been
//! reversed, and the time zone that a function was made with.

use std::any::Any;
use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column, DynamicFilterPhysicalExpr};
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_expr::window::{PlainAggregateWindowExpr, SlidingAggregateWindowExpr, WindowExpr};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{ExecutionPlanProperties, displayable};
use datafusion_datasource::source::DataSourceExec;
use datafusion_proto::physical_plan::{AsExecutionPlan, PhysicalExtensionCodec};
use datafusion_proto::protobuf::PhysicalPlanNode;
use prost::Message;

use super::Plan;
use crate::table::functions::questions::LaneSource;
use crate::table::scan::{AsPlanned, PhysicalRef, ShareExec};

/// A plan's message and what arrives, if that is the same plan.
pub(super) fn round_trip(
    plan: &Plan,
    codec: &dyn PhysicalExtensionCodec,
    executor: &TaskContext,
) -> Option<(Vec<u8>, Plan)> {
    let message = PhysicalPlanNode::try_from_physical_plan(Arc::clone(plan), codec).ok()?.encode_to_vec();
    let arrived =
        PhysicalPlanNode::decode(&message[..]).ok()?.try_into_physical_plan(executor, codec).ok()?;
    is_same_plan(plan, &arrived).then_some((message, arrived))
}

fn all_same<T>(sent: &[T], arrived: &[T], is_same: fn(&T, &T) -> bool) -> bool {
    sent.len() == arrived.len() && sent.iter().zip(arrived).all(|(sent, arrived)| is_same(sent, arrived))
}

fn is_same_plan(sent: &Plan, arrived: &Plan) -> bool {
    let is_same_step = description(sent) == description(arrived)
        && all_same(sent.schema().fields(), arrived.schema().fields(), is_same_field)
        && all_same(&exprs(sent), &exprs(arrived), is_same_expr);
    is_same_step && all_same(&inputs(sent), &inputs(arrived), is_same_plan)
        || only_widens(arrived).is_some_and(|input| is_same_plan(sent, input))
}

/// A cast can call a column nullable that has no NULL. A message leaves that out, which changes no value.
fn is_same_field(sent: &FieldRef, arrived: &FieldRef) -> bool {
    sent.name() == arrived.name()
        && sent.data_type() == arrived.data_type()
        && sent.metadata() == arrived.metadata()
}

/// The input of a step that only calls columns nullable. A union that arrives adds one for each such cast.
fn only_widens(step: &Plan) -> Option<&Plan> {
    let projection = step.downcast_ref::<ProjectionExec>()?;
    let keeps_its_column = |(position, output): (usize, &ProjectionExpr)| {
        let uncast = output.expr.downcast_ref().map_or(&output.expr, CastExpr::expr);
        uncast.downcast_ref().map(Column::index) == Some(position)
    };
    let keeps_fields = all_same(step.schema().fields(), projection.input().schema().fields(), is_same_field);
    (keeps_fields && projection.expr().iter().enumerate().all(keeps_its_column)).then(|| projection.input())
}

/// The plans below a step, with those that it hides from the optimizer.
fn inputs(step: &Plan) -> Vec<Plan> {
    let source = step.downcast_ref::<DataSourceExec>().map(DataSourceExec::data_source);
    let hidden = [
        step.downcast_ref::<ShareExec>().map(|share| &share.plan),
        source.and_then(|source| source.downcast_ref::<LaneSource>()).map(|lanes| &lanes.input.plan),
        source.and_then(|source| source.downcast_ref::<AsPlanned>()).map(|planned| &planned.0),
    ];
    step.children().into_iter().chain(hidden.into_iter().flatten()).cloned().collect()
}

/// A step's expressions, except the hints that it fills in while it runs.
fn exprs(step: &Plan) -> Vec<PhysicalRef> {
    let mut exprs = Vec::new();
    _ = step.apply_expressions(&mut |expr| {
        exprs.extend((!expr.is::<DynamicFilterPhysicalExpr>()).then(|| Arc::clone(expr)));
        Ok(TreeNodeRecursion::Continue)
    });
    exprs
}

fn is_same_expr(sent: &PhysicalRef, arrived: &PhysicalRef) -> bool {
    let [sent_parts, arrived_parts] =
        [sent, arrived].map(|expr| Vec::from_iter(expr.children().into_iter().cloned()));
    if !all_same(&sent_parts, &arrived_parts, is_same_expr) {
        return false;
    }
    if let (Some(sent), Some(arrived)) = (sent.downcast_ref::<CastExpr>(), arrived.downcast_ref::<CastExpr>())
    {
        return sent.cast_type() == arrived.cast_type() && sent.cast_options() == arrived.cast_options();
    }
    // Two calls would also have to be from sessions that agree in every setting.
    match (sent.downcast_ref::<ScalarFunctionExpr>(), arrived.downcast_ref::<ScalarFunctionExpr>()) {
        (Some(sent), Some(arrived)) => {
            sent.fun() == arrived.fun() && sent.return_type() == arrived.return_type()
        }
        _ if sent_parts.is_empty() => sent == arrived,
        _ => Arc::clone(sent)
            .with_new_children(arrived_parts)
            .is_ok_and(|rebuilt| rebuilt == Arc::clone(arrived)),
    }
}

/// What `EXPLAIN` shows of a step, and what it leaves out. Steps cannot be compared themselves.
fn description(step: &Plan) -> String {
    let windows = step.downcast_ref::<WindowAggExec>().map(WindowAggExec::window_expr);
    let windows =
        windows.or(step.downcast_ref::<BoundedWindowAggExec>().map(BoundedWindowAggExec::window_expr));
    let aggregates = step.downcast_ref::<AggregateExec>().map(AggregateExec::aggr_expr);
    let facts = (
        step.output_partitioning().partition_count(),
        step.fetch(),
        Vec::from_iter(windows.into_iter().flatten().map(describe_window)),
        Vec::from_iter(aggregates.into_iter().flatten().map(|function| describe_aggregate(function))),
        step.downcast_ref::<UnnestExec>().map(UnnestExec::options),
    );
    format!("{} {facts:?}", displayable(step.as_ref()).one_line())
}

fn describe_window(window: &Arc<dyn WindowExpr>) -> String {
    let plain = window.as_any().downcast_ref().map(PlainAggregateWindowExpr::get_aggregate_expr);
    let sliding = window.as_any().downcast_ref().map(SlidingAggregateWindowExpr::get_aggregate_expr);
    let all = format!("{window:?}");
    plain
        .or(sliding)
        .map_or(all.clone(), |function| all.replace(&format!("{function:?}"), &describe_aggregate(function)))
}

/// Its `Debug` form also has schemas and names, which change harmlessly.
fn describe_aggregate(function: &AggregateFunctionExpr) -> String {
    let implementation: &dyn Any = function.fun().inner().as_ref();
    let flags = [function.is_distinct(), function.ignore_nulls(), function.is_reversed()];
    let order = Vec::from_iter(function.order_bys().iter().map(|key| key.options));
    format!("{} {:?} {flags:?} {order:?}", function.fun().name(), implementation.type_id())
}

#[cfg(test)]
mod tests {
    use datafusion_proto::physical_plan::DefaultPhysicalExtensionCodec;

    use super::super::testing::{plan, session};
    use super::*;

    async fn arrives(setup: &str, output: &str) -> bool {
        let client = session();
        client.sql(&format!("SET datafusion.execution.{setup}")).await.unwrap();
        let plan = plan(&client, &format!("SELECT {output} FROM t")).await;
        round_trip(&plan, &DefaultPhysicalExtensionCodec {}, &session().task_ctx()).is_some()
    }

    #[tokio::test]
    async fn datafusion_leaves_facts_out_of_its_messages() {
        for (kept, lost) in [
            ("count(*) OVER (ORDER BY x)", "count(*) FILTER (WHERE x > 1) OVER (ORDER BY x)"),
            ("lag(x) OVER (ORDER BY x)", "lag(x) IGNORE NULLS OVER (ORDER BY x)"),
            (
                "lag(x) OVER (ORDER BY x), rank() OVER (ORDER BY x)",
                "lag(x) OVER (ORDER BY x), rank() OVER (ORDER BY x DESC)",
            ),
        ] {
            assert!(arrives("batch_size = 8", kept).await, "{kept}");
            assert!(!arrives("batch_size = 8", lost).await, "{lost}");
        }
        assert!(arrives("batch_size = 8", "to_timestamp(x)").await);
        assert!(!arrives("time_zone = '+05:00'", "to_timestamp(x)").await);
    }
}
