//! The integration tests. They are one binary because each binary links all of DataFusion.

#[cfg(feature = "cli")]
mod appends;
mod array;
#[cfg(feature = "cli")]
mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod codes;
#[cfg(all(unix, feature = "cli"))]
mod crashes;
mod damage;
mod extension;
mod file;
mod frozen;
#[cfg(feature = "cli")]
mod graph;
#[cfg(feature = "cli")]
mod import;
mod limits;
#[cfg(feature = "cli")]
mod logs;
mod malformed;
#[cfg(feature = "cli")]
mod manual;
mod questions;
#[cfg(feature = "s3")]
mod s3;
#[cfg(feature = "datafusion")]
mod sql;
mod storages;
mod support;
#[cfg(feature = "cli")]
mod tables;
mod types;
