//! The partial aggregate that a scan does on keys and runs.
//!
//! It joins the rows that agree in some *keys* into a *cell*, which has their number and some *measures* of them.
//! The same keys may come in many cells. DataFusion merges those, as it does its own partial aggregates.

mod cells;
mod float_extreme;
mod grid;
mod groups;
mod measure;
mod source;

pub(crate) use measure::Measure;
pub(crate) use source::Summary;
