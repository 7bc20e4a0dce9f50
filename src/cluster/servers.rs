//! Ballista's scheduler and executor, set up to know the format.

use std::path::Path;
use std::sync::Arc;

use ballista_core::extension::SessionConfigExt;
use ballista_core::optimizer::ballista_default_optimizer_rules;
use ballista_core::serde::BallistaPhysicalExtensionCodec;
use ballista_executor::executor_process::ExecutorProcessConfig;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::optimizer::AnalyzerRule;
use datafusion::prelude::{SessionConfig, SessionContext};

use super::leaves::MendLeaves;
use crate::engine::stores::runtime_env;
use crate::table::{self, ExactInserts, LogicalCodec, PhysicalCodec, RestoreCopyOptions};

/// Ballista's default settings for a scheduler, with what it needs to plan queries over `.walk` files.
pub fn scheduler_config() -> Result<SchedulerConfig> {
    // Cached pages belong to an object store, so all sessions share their stores.
    let runtime = runtime_env().build_arc()?;
    Ok(SchedulerConfig {
        override_session_builder: Some(Arc::new(move |config| session(config, Arc::clone(&runtime)))),
        override_logical_codec: Some(Arc::new(LogicalCodec::new())),
        override_physical_codec: Some(physical_codec()),
        task_distribution: TaskDistributionPolicy::RoundRobin,
        ..SchedulerConfig::default()
    })
}

/// Ballista's default settings for an executor, with what it needs to read and write `.walk` files.
/// It keeps the results of its tasks, and whatever does not fit in memory, in `work_dir`.
pub fn executor_config(work_dir: impl AsRef<Path>) -> Result<ExecutorProcessConfig> {
    let runtime = runtime_env().with_temp_file_path(work_dir.as_ref()).build_arc()?;
    let functions = (&session(SessionConfig::new(), Arc::clone(&runtime))?).into();
    Ok(ExecutorProcessConfig {
        work_dir: Some(work_dir.as_ref().display().to_string()),
        override_function_registry: Some(Arc::new(functions)),
        override_runtime_producer: Some(Arc::new(move |_| Ok(Arc::clone(&runtime)))),
        override_physical_codec: Some(physical_codec()),
        ..ExecutorProcessConfig::default()
    })
}

fn physical_codec() -> Arc<PhysicalCodec> {
    Arc::new(PhysicalCodec::over(BallistaPhysicalExtensionCodec::default()))
}

fn session(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Result<SessionState> {
    // The adaptive planner takes no rules of ours, and its sorted shuffles lose dictionaries.
    let state = SessionStateBuilder::new_with_default_features()
        .with_config(config.with_ballista_adaptive_query_planner(false))
        .with_physical_optimizer_rule(Arc::new(MendLeaves))
        .with_runtime_env(runtime)
        .with_analyzer_rule(Arc::new(RestoreCopyOptions))
        .with_optimizer_rules(ballista_default_optimizer_rules());
    let ctx = SessionContext::new_with_state(state.build());
    table::register(&ctx)?;
    // The client has applied this rule. In the plan that it sends, the casts that are left are the user's.
    let mut analyzers = ctx.state().analyzer().rules.clone();
    analyzers.retain(|rule| rule.name() != ExactInserts.name());
    Ok(SessionStateBuilder::new_from_existing(ctx.state()).with_analyzer_rules(analyzers).build())
}
