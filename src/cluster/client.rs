//! A session that plans its queries here and runs them on a cluster.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::{BallistaQueryPlanner, scans_only_information_schema};
use datafusion::catalog::Session;
use datafusion::common::config_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerRule;
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_expr::projection::ProjectionExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_proto::protobuf::LogicalPlanNode;
use url::Url;

use super::errors::with_plain_errors;
use crate::export::with_storable_types;
use crate::table::{self, LogicalCodec, Summarize, prepare};

const DEFAULT_PORT: u16 = 50050;

/// Registers walkstore with a session, and has the scheduler at `url` run its queries from now on.
///
/// The URL is `HOST[:PORT]`, with or without `df://` or `http://`. Nothing is sent until a query runs.
pub fn connect(ctx: &SessionContext, url: &str) -> Result<()> {
    let (host, port) = scheduler_address(url)?;
    table::register(ctx)?;
    // The scheduler applies this rule, whose plans cannot be sent.
    ctx.remove_optimizer_rule(Summarize.name());

    let state = ctx.state_ref();
    let mut state = state.write();
    // This machine's cores say nothing about the cluster's.
    let partitions = SessionConfig::new_with_ballista().target_partitions();
    let config = state.config().clone().upgrade_for_ballista().with_target_partitions(partitions);
    let ballista = BallistaQueryPlanner::with_extension(
        format!("http://{host}:{port}"),
        config.ballista_config(),
        Arc::new(LogicalCodec::new()),
    );
    *state = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_config(config.with_create_default_catalog_and_schema(false))
        .with_optimizer_rules(ballista_core::optimizer::with_ballista_optimizer_rules(state.optimizers()))
        .with_query_planner(Arc::new(Remote(ballista)))
        .build();
    Ok(())
}

/// The host and port that a scheduler's URL names.
#[doc(hidden)]
pub fn scheduler_address(url: &str) -> Result<(String, u16)> {
    let bare = ["df://", "http://"].iter().find_map(|scheme| url.strip_prefix(scheme)).unwrap_or(url);
    let parsed = Url::parse(&format!("df://{bare}")).ok().filter(|url| matches!(url.path(), "" | "/"));
    let address =
        parsed.and_then(|url| Some((url.host_str()?.to_owned(), url.port().unwrap_or(DEFAULT_PORT))));
    address.ok_or_else(|| {
        config_datafusion_err!("{url:?} is not a scheduler's URL, such as df://127.0.0.1:50050")
    })
}

#[derive(Debug)]
struct Remote(BallistaQueryPlanner<LogicalPlanNode>);

#[async_trait]
impl QueryPlanner for Remote {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // Ballista would give a result that is known to be empty no columns.
        if matches!(plan, LogicalPlan::EmptyRelation(_)) || scans_only_information_schema(plan)? {
            return DefaultPhysicalPlanner::default().create_physical_plan(plan, session).await;
        }
        let plan = prepare(&with_storable_types(plan)?, session).await?;
        with_dictionaries(with_plain_errors(self.0.create_physical_plan(&plan, session).await?)?)
    }
}

/// Results come over Arrow Flight, which replaces each dictionary with its values. This gives them their types back.
fn with_dictionaries(remote: Arc<dyn ExecutionPlan>) -> Result<Arc<dyn ExecutionPlan>> {
    let schema = remote.schema();
    if schema.flattened_fields().iter().all(|field| field.dict_is_ordered().is_none()) {
        return Ok(remote);
    }
    let outputs = schema.fields().iter().enumerate().map(|(index, field)| {
        let column = Arc::new(Column::new(field.name(), index));
        ProjectionExpr::new(
            Arc::new(CastExpr::new_with_target_field(column, Arc::clone(field), None)),
            field.name(),
        )
    });
    Ok(Arc::new(ProjectionExec::try_new(outputs, remote)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_needs_only_a_host() {
        let address = |url| scheduler_address(url).map(|(host, port)| format!("{host} {port}")).ok();
        assert_eq!(address("node").unwrap(), "node 50050");
        assert_eq!(address("df://127.0.0.1:7").unwrap(), "127.0.0.1 7");
        assert_eq!(address("http://[::1]:80/").unwrap(), "[::1] 80");
        assert_eq!(["", "https://node", "node:port", "node/path"].map(address), [None, None, None, None]);
    }
}
