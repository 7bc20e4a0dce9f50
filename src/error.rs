//! The crate's one error type.

use std::cell::Cell;
use std::{fmt, io, panic};

use arrow::error::ArrowError;
use parquet::errors::ParquetError;

/// The result of any fallible walkstore call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Reading or writing failed.
    Io,
    /// The caller asked for something that does not exist or does not fit, such as an unknown column.
    InvalidInput,
    /// Stored bytes are damaged, or are not walkstore's.
    Corrupt,
    /// The data was written by a newer version of walkstore.
    NewerFormat,
    /// The input is past one of the documented limits.
    Limit,
}

/// An error, with a one-line message that names its place and its cause.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// What the operating system said, if the error came from there.
    io_kind: Option<io::ErrorKind>,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The operating system's reason for an [`ErrorKind::Io`] error, if it gave one.
    pub fn io_kind(&self) -> Option<io::ErrorKind> {
        self.io_kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        Self { kind, message: message.to_string(), io_kind: None }
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::InvalidInput, message)
    }

    pub(crate) fn corrupt(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Corrupt, message)
    }

    pub(crate) fn limit(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub(crate) fn past_the_end(row: impl fmt::Display, rows: impl fmt::Display) -> Self {
        Self::invalid(format_args!("row {row} is past the end: there are {rows} rows, counted from 0"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self { io_kind: Some(error.kind()), ..Self::new(ErrorKind::Io, error) }
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        match error {
            ArrowError::IoError(_, error) => error.into(),
            ArrowError::ExternalError(error) => match error.downcast::<Self>() {
                Ok(ours) => *ours,
                Err(other) => Self::invalid(other),
            },
            other => Self::invalid(other),
        }
    }
}

#[doc(hidden)]
impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        Self::invalid(error)
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        Self::ExternalError(Box::new(error))
    }
}

#[cfg(feature = "datafusion")]
#[doc(hidden)]
impl From<datafusion::error::DataFusionError> for Error {
    /// Keeps the first cause alone, as the layers above it add only their own names.
    fn from(error: datafusion::error::DataFusionError) -> Self {
        let mut causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
        match causes.find_map(|cause| cause.downcast_ref::<Self>()) {
            Some(ours) => Self { message: ours.message.clone(), ..*ours },
            None => Self::invalid(error.strip_backtrace()),
        }
    }
}

/// Says where an error happened. Outer places come first: `file: column: chunk: cause`.
pub(crate) trait Place<T> {
    fn at<P: fmt::Display>(self, place: impl FnOnce() -> P) -> Result<T>;
}

impl<T, E: Into<Error>> Place<T> for Result<T, E> {
    fn at<P: fmt::Display>(self, place: impl FnOnce() -> P) -> Result<T> {
        self.map_err(|error| {
            let error = error.into();
            Error { message: format!("{}: {error}", place()), ..error }
        })
    }
}

/// Returns a [`ErrorKind::Corrupt`] error unless a fact about stored bytes holds.
macro_rules! check {
    ($holds:expr, $($message:tt)+) => {
        if !$holds {
            return Err($crate::error::Error::corrupt(format_args!($($message)+)));
        }
    };
}
pub(crate) use check;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs another crate's parser on stored bytes. Such parsers trust their input and may panic if it is
/// malformed, so both their errors and their panics become [`ErrorKind::Corrupt`].
pub(crate) fn guard<T>(what: &str, parse: impl FnOnce() -> Result<T>) -> Result<T> {
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(panic::AssertUnwindSafe(parse));
    IS_GUARDED.set(was_guarded);
    match outcome {
        Ok(Ok(parsed)) => Ok(parsed),
        Ok(Err(error)) => Err(Error::corrupt(format_args!("{what} is malformed: {error}"))),
        Err(_) => Err(Error::corrupt(format_args!("{what} is malformed"))),
    }
}

/// Keeps the panics that become errors off standard error. It sets the panic hook, which is a program's to set.
#[cfg(any(feature = "cli", feature = "python"))]
#[cfg_attr(not(feature = "cli"), expect(unreachable_pub, reason = "the binary calls it"))]
pub fn hide_guarded_panics() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        if !IS_GUARDED.get() {
            report(panic);
        }
    }));
}
