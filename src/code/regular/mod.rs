//! The regular code: phrases under codes of one width, which is the quickest to read.
//!
//! A *table* gives each code a phrase. With one table no code waits on another, so vectors read them. With a table for
//! each common state the column is a walk on a regular graph, which is smaller on structured logs, and slower. The
//! codes of a chunk are one stream, and a milestone says where in it a block's first row is.

mod chunk;
mod encoder;
mod kernels;
mod learn;
mod model;
mod phrases;
mod stamps;
mod stored;
#[cfg(test)]
mod tests;
mod text;

pub(super) use encoder::RegularEncoder;
pub(super) use model::RegularModel;
