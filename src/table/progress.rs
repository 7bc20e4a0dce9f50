//! How long work tells the user how far it has come.

use std::sync::Arc;

use datafusion::prelude::SessionConfig;

/// Is told of each so many steps that are done. The work has ended when it is dropped.
pub type ProgressBar = Arc<dyn Fn(u64) + Send + Sync>;

/// Starts the bar of a task that has so many steps. Without this extension, a session shows none.
#[derive(Debug)]
pub(crate) struct Progress(pub(crate) fn(&'static str, u64) -> ProgressBar);

pub(crate) fn progress_bar(config: &SessionConfig, task: &'static str, steps: usize) -> ProgressBar {
    match config.get_extension::<Progress>() {
        Some(progress) => progress.0(task, steps as u64),
        None => Arc::new(|_| {}),
    }
}
