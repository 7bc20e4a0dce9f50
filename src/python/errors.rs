//! walkstore's errors as Python's own exceptions.

use std::io;

use pyo3::PyErr;
use pyo3::exceptions::{PyOSError, PyValueError};

use crate::{Error, ErrorKind};

#[doc(hidden)]
impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match (error.io_kind(), error.kind()) {
            // PyO3 picks the subclass of `OSError`, such as `FileNotFoundError`.
            (Some(kind), _) => io::Error::new(kind, error.to_string()).into(),
            (None, ErrorKind::Io) => PyOSError::new_err(error.to_string()),
            (None, _) => PyValueError::new_err(error.to_string()),
        }
    }
}
