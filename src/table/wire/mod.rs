//! Physical plans as bytes, so that other processes can run them.
//!
//! `datafusion-proto` writes what DataFusion knows, and asks this codec for the rest. Functions travel by
//! name. The messages are no stored format: both ends must run the same version of walkstore.

mod envelope;
mod parts;
mod physical;
mod question;
mod scan;
mod sink;
mod summary;

pub(crate) use physical::PhysicalCodec;
