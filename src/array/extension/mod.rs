//! The `walkstore.walk` Arrow extension type, whose elements are whole walks.
//!
//! `docs/format.md` describes its storage.

mod column;
mod export;
mod index;
mod shared;
mod walk_type;

pub use column::WalkColumn;
#[cfg(feature = "datafusion")]
pub(crate) use export::{Exporter, WalkPiece};
pub use walk_type::WalkType;
