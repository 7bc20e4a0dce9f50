//! State columns in memory: labels, [`WalkArray`], its builder and the Arrow extension type.

mod builder;
mod chunks;
mod coded;
mod dictionary;
mod extension;
mod gather;
mod interner;
mod iter;
mod key_set;
mod keys;
mod label;
mod label_list;
mod labels;
mod recent;
mod shaper;
mod stretches;
mod walk_array;

pub use builder::WalkArrayBuilder;
pub(crate) use chunks::{Chunks, SCAN_ROWS};
#[cfg(feature = "datafusion")]
pub(crate) use coded::lengths;
pub(crate) use coded::{Coded, CodedBatch, Coding};
#[cfg(feature = "cli")]
pub(crate) use dictionary::dictionary_of;
pub(crate) use dictionary::{key_capacity, pack_dictionary};
#[cfg(feature = "datafusion")]
pub(crate) use extension::{Exporter, WalkPiece};
pub use extension::{WalkColumn, WalkType};
#[cfg(feature = "datafusion")]
pub(crate) use gather::gather;
pub(crate) use interner::Interner;
pub use iter::{Dictionaries, Iter};
#[cfg(feature = "datafusion")]
pub(crate) use key_set::{KeySet, within};
pub(crate) use keys::Keys;
pub use label::Label;
pub(crate) use label::{Kind, value_type};
pub(crate) use labels::Labels;
pub(crate) use shaper::Shaper;
pub(crate) use stretches::starts_of;
pub use walk_array::WalkArray;
