//! Turns a source's batches into *lanes*: streams of whole entities, each in order, that can be read at the same time.
//!
//! A [`ReadPlan`] says what a question needs, and a [`LaneReader`] carries it out. That turns states and conditions into
//! keys, merges or gathers each entity's rows, cuts them into sessions, and gives them as [`Events`].

mod encoder;
mod events;
mod gather;
mod label_watch;
mod labels;
mod lane_reader;
mod merge_budget;
mod plan;
mod regroup;
mod sessions;
mod source;
mod state_keys;
mod test_keys;
mod whole_entities;

pub(crate) use encoder::CodedStream;
pub(super) use events::Events;
#[cfg(feature = "datafusion")]
pub(crate) use label_watch::LabelWatch;
pub(crate) use labels::LabelText;
#[cfg(feature = "datafusion")]
pub(crate) use labels::label_texts;
pub(crate) use lane_reader::{Lane, LaneReader, SortedFile};
pub(crate) use merge_budget::MergeBudget;
pub(super) use plan::{Extent, Reads, StateForm, TimesOf};
pub(crate) use plan::{InputColumns, InputTraits, ReadPlan, Role};
pub(crate) use source::{SourceColumns, SourceFields};
#[cfg(feature = "datafusion")]
pub(crate) use state_keys::StateKeyer;
pub(crate) use test_keys::RowTest;
#[cfg(feature = "datafusion")]
pub(crate) use test_keys::trues;
pub(super) use test_keys::{TestKey, TestSet};
pub(super) use whole_entities::whole_entities;
