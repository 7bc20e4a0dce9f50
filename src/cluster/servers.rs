//! Ballista's scheduler and executor, set up to know the format.

use std::path::Path;
use std::sync::Arc;

use ballista_core::serde::BallistaPhysicalExtensionCodec;
use ballista_executor::executor_process::ExecutorProcessConfig;
use ballista_scheduler::config::SchedulerConfig;
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::engine::stores::runtime_env;
use crate::table::corrections::ballista::lost_executors::restart_jobs;
use crate::table::corrections::register_internal_functions;
use crate::table::{self, PhysicalCodec};

/// Ballista's default settings for a scheduler, with what it needs to run queries over `.walk` files.
pub fn scheduler_config() -> Result<SchedulerConfig> {
    // Cached pages belong to an object store, so all sessions share their stores.
    let runtime = runtime_env().build_arc()?;
    Ok(restart_jobs(SchedulerConfig {
        override_session_builder: Some(Arc::new(move |config| session(config, Arc::clone(&runtime)))),
        override_physical_codec: Some(physical_codec()),
        ..SchedulerConfig::default()
    }))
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

pub(super) fn physical_codec() -> Arc<PhysicalCodec> {
    Arc::new(PhysicalCodec::over(BallistaPhysicalExtensionCodec::default()))
}

/// A session that knows every function that a client's plan can call.
pub(super) fn session(config: SessionConfig, runtime: Arc<RuntimeEnv>) -> Result<SessionState> {
    let state =
        SessionStateBuilder::new_with_default_features().with_config(config).with_runtime_env(runtime);
    let ctx = SessionContext::new_with_state(state.build());
    table::register(&ctx)?;
    let mut state = ctx.state();
    register_internal_functions(&mut state)?;
    Ok(state)
}
