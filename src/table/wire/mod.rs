//! Plans as bytes, so that other processes can run them.
//!
//! `datafusion-proto` writes what DataFusion knows, and asks these codecs for the rest. Functions travel by
//! name. The messages are no stored format: both ends must run the same version of walkstore.

mod answer;
mod copy;
mod envelope;
mod logical;
mod parts;
mod physical;
mod prepare;
mod rows;
mod scan;
mod share;
mod sink;
mod summary;
mod table;

pub(crate) use copy::RestoreCopyOptions;
pub(crate) use logical::LogicalCodec;
pub(crate) use physical::PhysicalCodec;
pub(crate) use prepare::prepare;
pub(crate) use share::share;
