//! Notes to the user about a statement that runs, but may not do what they meant.

use datafusion::prelude::SessionConfig;

/// Where a session's notes go. Without this extension they are warnings of the `log` crate.
#[derive(Debug)]
pub(crate) struct Notes(pub(crate) fn(String));

pub(crate) fn note(config: &SessionConfig, text: impl Into<String>) {
    match config.get_extension::<Notes>() {
        Some(notes) => notes.0(text.into()),
        None => log::warn!("{}", text.into()),
    }
}
