//! Plans each query on one snapshot of each table, and lets it start again if a rewrite overtakes it.

use std::any::Any;
use std::collections::HashMap;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerRule;
use datafusion::physical_plan::streaming::StreamingTableExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use futures::future::BoxFuture;

use super::WalkTable;
use super::boxed::delegate;
use super::corrections::PreparedEdits;
use super::edit::EditTarget;
use super::folder::overtaken::until_not_overtaken;
use super::folder::pins::Pins;
use super::provider::format::WalkFormatFactory;
use super::scan::RestartExec;

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// An extension of a session whose streaming tables can all be read more than once.
#[derive(Debug)]
pub(crate) struct RereadsStreams;

/// It leaves the planning itself to another planner, or else to DataFusion's own.
#[derive(Clone, Debug, Default)]
pub(crate) struct SnapshotPlanner(Option<Arc<dyn QueryPlanner + Send + Sync>>);

impl QueryPlanner for SnapshotPlanner {
    delegate! {
        fn create_physical_plan<'a, 'b, 'c>(&'a self, query: &'b LogicalPlan, session: &'c dyn Session)
            -> Result<Plan> = Self::plan
    }
}

impl SnapshotPlanner {
    pub(crate) fn around(planner: Arc<dyn QueryPlanner + Send + Sync>) -> Self {
        Self(Some(planner))
    }

    /// Gives it to a session that has these optimizer rules, along with the rule that must come before them.
    pub(crate) fn add_to(self, builder: SessionStateBuilder, rules: &[Rule]) -> SessionStateBuilder {
        let rules = std::iter::once(Arc::new(PreparedEdits) as Rule).chain(rules.iter().cloned());
        builder.with_query_planner(Arc::new(self)).with_optimizer_rules(rules.collect())
    }

    /// Puts one around a session's planner. DataFusion allows that only by building the state anew.
    pub(super) fn install(state: &mut SessionState) {
        let planner = Arc::clone(state.query_planner());
        if (planner.as_ref() as &dyn Any).is::<Self>() {
            return;
        }
        let creates_catalog = state.config().create_default_catalog_and_schema();
        let builder = SessionStateBuilder::new_from_existing(state.clone());
        *state = (Self::around(planner).add_to(builder, state.optimizers()))
            .with_session_id(state.session_id().to_owned())
            .with_config(state.config().clone().with_create_default_catalog_and_schema(false))
            .with_scalar_functions(overridden_first(
                state.scalar_functions(),
                |own| own.name(),
                |own| own.aliases(),
            ))
            .with_aggregate_functions(overridden_first(
                state.aggregate_functions(),
                |own| own.name(),
                |own| own.aliases(),
            ))
            .with_window_functions(overridden_first(
                state.window_functions(),
                |own| own.name(),
                |own| own.aliases(),
            ))
            .build();
        state.config_mut().options_mut().catalog.create_default_catalog_and_schema = creates_catalog;
    }

    fn plan<'a>(&'a self, query: &'a LogicalPlan, session: &'a dyn Session) -> BoxFuture<'a, Result<Plan>> {
        // The source of a question is part of the query around it.
        if Pins::are_in_use() {
            return self.plan_once(query, session);
        }
        Box::pin(async move {
            let (plan, pins) = self.on_new_snapshots(query, session).await?;
            let is_at_risk = pins.has_a_directory() || EditTarget::is_changed_by(query);
            let state = session.as_any().downcast_ref::<SessionState>();
            let Some(state) = state.filter(|state| is_at_risk && can_start_again(query, &plan, state)) else {
                return Ok(plan);
            };
            let statement = Arc::new((self.clone(), query.clone(), state.clone()));
            let replan = move || -> BoxFuture<'static, _> {
                let statement = Arc::clone(&statement);
                Box::pin(async move {
                    let (planner, query, state) = &*statement;
                    Ok(planner.on_new_snapshots(query, state).await?.0)
                })
            };
            Ok(Arc::new(RestartExec::new(plan, Arc::new(replan))) as _)
        })
    }

    fn plan_once<'a>(
        &'a self,
        query: &'a LogicalPlan,
        session: &'a dyn Session,
    ) -> BoxFuture<'a, Result<Plan>> {
        match &self.0 {
            Some(planner) => planner.create_physical_plan(query, session),
            None => Box::pin(async {
                DefaultPhysicalPlanner::default().create_physical_plan(query, session).await
            }),
        }
    }

    fn on_new_snapshots<'a>(
        &'a self,
        query: &'a LogicalPlan,
        session: &'a dyn Session,
    ) -> BoxFuture<'a, Result<(Plan, Arc<Pins>)>> {
        Box::pin(until_not_overtaken(move || async move {
            let pins = Arc::<Pins>::default();
            Ok((pins.scope(self.plan_once(query, session)).await?, pins))
        }))
    }
}

/// Whether a statement that has failed has left nothing behind, and used nothing up.
fn can_start_again(query: &LogicalPlan, plan: &Plan, state: &SessionState) -> bool {
    let is_atomic = match query {
        LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) => false,
        LogicalPlan::Copy(copy) => {
            let is_one_file = |url: ListingTableUrl| !url.is_collection() && url.file_extension().is_some();
            WalkFormatFactory::writes(copy)
                || copy.partition_by.is_empty()
                    && ListingTableUrl::parse(&copy.output_url).is_ok_and(is_one_file)
        }
        LogicalPlan::Dml(change) => {
            let target = source_as_provider(&change.target);
            EditTarget::is_changed_by(query)
                || target.is_ok_and(|own| WalkTable::behind(own.as_ref()).is_some())
        }
        _ => true,
    };
    let rereads = state.config().get_extension::<RereadsStreams>().is_some();
    let is_used_up =
        |step: &Plan| Ok(step.boundedness().is_unbounded() || !rereads && step.is::<StreamingTableExec>());
    is_atomic && plan.exists(is_used_up).is_ok_and(|found| !found)
}

/// A session's functions in an order that gives each name to the same one again. Each is registered under all its
/// names, so one that has lost a name to another must come before that.
fn overridden_first<F>(
    by_name: &HashMap<String, Arc<F>>,
    name: fn(&F) -> &str,
    aliases: fn(&F) -> &[String],
) -> Vec<Arc<F>> {
    let mut functions = Vec::from_iter(by_name.values().cloned());
    functions.sort_by_cached_key(|function| {
        let mut names = aliases(function).iter().map(String::as_str).chain([name(function)]);
        names.all(|name| by_name.get(name).is_some_and(|owner| Arc::ptr_eq(owner, function)))
    });
    functions
}
