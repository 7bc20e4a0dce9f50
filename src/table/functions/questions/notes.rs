//! Tells the user of a label in a call that its table lacks, which is most often a mistake.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::catalog::Session;
use datafusion::common::utils::datafusion_strsim::levenshtein;

use crate::error::Result;
use crate::log::{LabelWatch, PreparedCall};
use crate::table::notes::Notes;

/// A question gets no more notes than this.
const MOST_NOTES: usize = 5;
/// Labels are compared by this many of their first characters.
const COMPARED_CHARS: usize = 64;

#[derive(Debug)]
pub(crate) struct LabelNotes {
    notes: Arc<Notes>,
    pub(super) watch: Arc<LabelWatch>,
    open_lanes: AtomicUsize,
}

impl LabelNotes {
    /// It is `None` if the session has nowhere to put notes.
    pub(super) fn new(call: &PreparedCall, lanes: usize, session: &dyn Session) -> Result<Option<Self>> {
        let Some(notes) = session.config().get_extension() else { return Ok(None) };
        Ok(Some(Self { notes, watch: Arc::new(LabelWatch::new(&call.read_plan)?), open_lanes: lanes.into() }))
    }

    /// Writes the notes once every lane has seen all its rows.
    pub(super) fn end_lane(&self) {
        if self.open_lanes.fetch_sub(1, Ordering::AcqRel) != 1 {
            return;
        }
        let Some((missing, mut seen)) = self.watch.finish() else { return };
        seen.sort();
        for label in missing.iter().take(MOST_NOTES) {
            let start = |text: &str| String::from_iter(text.chars().take(COMPARED_CHARS)).to_lowercase();
            let nearest = seen.iter().min_by_key(|other| levenshtein(&start(label), &start(other)));
            let has_it = |other: &&String| other.split_whitespace().any(|word| word == label);
            let advice = match (seen.iter().find(has_it), nearest) {
                (Some(whole), _) => {
                    format!("; it is a word of {whole:?}, which a pattern must have in quotes")
                }
                (None, Some(nearest)) => format!("; the nearest is {nearest:?}"),
                (None, None) => String::new(),
            };
            self.notes.0(format!("no row has the label {label:?}{advice}"));
        }
    }
}
