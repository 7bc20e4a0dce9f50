//! State columns in memory: labels, [`WalkArray`], its builder and the Arrow extension type.

mod builder;
mod chunks;
mod dictionary;
mod extension;
mod gather;
mod interner;
mod iter;
mod key_set;
mod label;
mod label_list;
mod labels;
mod recent;
mod shaper;
mod walk_array;

pub use builder::WalkArrayBuilder;
pub(crate) use chunks::{Chunks, SCAN_ROWS};
#[cfg(feature = "cli")]
pub(crate) use dictionary::dictionary_of;
#[cfg(feature = "datafusion")]
pub(crate) use dictionary::key_capacity;
pub(crate) use dictionary::pack_dictionary;
#[cfg(feature = "datafusion")]
pub(crate) use extension::{Exporter, Piece};
pub use extension::{WalkColumn, WalkType};
pub(crate) use gather::gather;
pub(crate) use interner::Interner;
pub use iter::{Dictionaries, Iter};
#[cfg(feature = "datafusion")]
pub(crate) use key_set::KeySet;
pub use label::Label;
pub(crate) use label::{Kind, value_type};
pub(crate) use labels::Labels;
pub(crate) use shaper::{Keys, Shaper};
pub use walk_array::WalkArray;
