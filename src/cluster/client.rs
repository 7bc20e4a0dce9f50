//! A session that plans its queries here and runs them on a cluster.

use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::scans_only_information_schema;
use datafusion::catalog::Session;
use datafusion::common::display::{PlanType, StringifiedPlan};
use datafusion::common::internal_datafusion_err;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::logical_expr::{Explain, ExplainFormat, LogicalPlan};
use datafusion::physical_plan::displayable;
use datafusion::physical_plan::explain::ExplainExec;
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::future::BoxFuture;

use super::Plan;
use super::address::scheduler_address;
use super::job::Scheduler;
use super::placement::place;
use super::remote::RemoteExec;
use super::servers::session;
use crate::table::corrections::ballista::pin_settings;
use crate::table::{self, SnapshotPlanner, delegate};

/// Registers walkstore with a session, and has the scheduler at `url` run its queries from now on.
///
/// The URL is `HOST[:PORT]`, with or without `df://` or `http://`. Nothing is sent until a query runs.
pub fn connect(ctx: &SessionContext, url: &str) -> Result<()> {
    let (host, port) = scheduler_address(url)?;
    table::register(ctx)?;
    let state = ctx.state_ref();
    let mut state = state.write();
    // This machine's cores say nothing about the cluster's.
    let partitions = SessionConfig::new_with_ballista().target_partitions();
    let config = state.config().clone().upgrade_for_ballista().with_target_partitions(partitions);
    let planner = ClusterPlanner {
        scheduler: Scheduler { host, port, session_id: state.session_id().to_owned() },
        executor: session(SessionConfig::new(), Arc::clone(state.runtime_env()))?,
    };
    *state = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_config(config.with_create_default_catalog_and_schema(false))
        .with_optimizer_rules(ballista_core::optimizer::with_ballista_optimizer_rules(state.optimizers()))
        .with_query_planner(Arc::new(SnapshotPlanner::around(Arc::new(planner))))
        .build();
    Ok(())
}

/// Plans a query as it would be planned without a cluster, and then makes jobs of that plan.
#[derive(Debug)]
struct ClusterPlanner {
    scheduler: Scheduler,
    /// It has the functions that an executor has.
    executor: SessionState,
}

impl QueryPlanner for ClusterPlanner {
    delegate! {
        fn create_physical_plan<'a, 'b, 'c>(&'a self, query: &'b LogicalPlan, session: &'c dyn Session)
            -> Result<Plan> = Self::plan
    }
}

impl ClusterPlanner {
    fn plan<'a>(&'a self, query: &'a LogicalPlan, session: &'a dyn Session) -> BoxFuture<'a, Result<Plan>> {
        Box::pin(async move {
            let local = without_cluster(session)?;
            let plan = local.query_planner().create_physical_plan(query, &local).await?;
            match query {
                LogicalPlan::Explain(explain) => self.explain(explain, plan, &local).await,
                LogicalPlan::Analyze(_) => with_metrics(self.place(plan, &local).await?),
                LogicalPlan::EmptyRelation(_) | LogicalPlan::DescribeTable(_) => Ok(plan),
                _ if scans_only_information_schema(query).unwrap_or(false) => Ok(plan),
                _ => self.place(plan, &local).await,
            }
        })
    }

    async fn place(&self, plan: Plan, local: &SessionState) -> Result<Plan> {
        let executor = TaskContext::from(&self.executor).with_session_config(local.config().clone());
        place(plan, &self.scheduler, local.task_ctx(), &executor).await
    }

    /// Has the plan of an `EXPLAIN` show what runs where.
    async fn explain(&self, explain: &Explain, plan: Plan, local: &SessionState) -> Result<Plan> {
        let has_physical_plan =
            explain.logical_optimization_succeeded && explain.explain_format == ExplainFormat::Indent;
        let Some(local_explain) = plan.downcast_ref::<ExplainExec>().filter(|_| has_physical_plan) else {
            return Ok(plan);
        };
        let query = local.query_planner().create_physical_plan(&explain.plan, local).await?;
        let placed =
            displayable(self.place(query, local).await?.as_ref()).indent(explain.verbose).to_string();
        let texts = local_explain.stringified_plans().iter().map(|text| match text.plan_type {
            PlanType::FinalPhysicalPlan => StringifiedPlan::new(PlanType::FinalPhysicalPlan, placed.clone()),
            _ => text.clone(),
        });
        Ok(Arc::new(ExplainExec::new(plan.schema(), texts.collect(), explain.verbose)))
    }
}

/// The session with DataFusion's own planner, which also plans the queries within a call or a view.
fn without_cluster(session: &dyn Session) -> Result<SessionState> {
    let state = session.as_any().downcast_ref::<SessionState>();
    let mut state = state.ok_or_else(|| internal_datafusion_err!("a cluster needs a SessionState"))?.clone();
    pin_settings(state.config_mut().options_mut());
    let mut builder = SessionStateBuilder::new_from_existing(state);
    *builder.query_planner() = None;
    Ok(builder.build())
}

/// Has each job of a plan fetch its metrics.
fn with_metrics(plan: Plan) -> Result<Plan> {
    let measure = |step: Plan| {
        let measured = step.downcast_ref::<RemoteExec>().map(|job| Arc::new(job.with_metrics()) as Plan);
        Ok(measured.map_or(Transformed::no(step), Transformed::yes))
    };
    plan.transform_up(measure).data()
}
