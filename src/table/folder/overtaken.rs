//! The error of work whose files a rewrite has removed, and which can simply start again.

use std::fmt::Display;

use datafusion::error::{DataFusionError, Result};

use crate::error::{Error, ErrorKind};

/// Such an error is known by these words, as only text survives the way back from a cluster.
const WORDS: &str = "the table changed, so try again";
/// Each new start means that another writer has finished a rewrite, so this many are next to impossible.
pub(crate) const MOST_STARTS: usize = 50;

pub(crate) fn overtaken(what_happened: impl Display) -> Error {
    Error::new(ErrorKind::Io, format_args!("{what_happened}: {WORDS}"))
}

pub(crate) fn is_overtaken(error: &impl Display) -> bool {
    error.to_string().contains(WORDS)
}

/// An error that must not start its work again, as some of that may have been committed.
pub(crate) fn beyond_retry(state: impl Display, cause: impl Into<Error>) -> DataFusionError {
    let cause = cause.into();
    let reason = cause.to_string().replace(WORDS, "another writer changed the table");
    Error::new(cause.kind(), format_args!("{state}: {reason}")).into()
}

/// Starts some work again for as long as it is overtaken.
pub(crate) async fn until_not_overtaken<T, F: Future<Output = Result<T>>>(
    mut start: impl FnMut() -> F,
) -> Result<T> {
    for _ in 1..MOST_STARTS {
        match start().await {
            Err(error) if is_overtaken(&error) => {}
            outcome => return outcome,
        }
    }
    start().await
}
