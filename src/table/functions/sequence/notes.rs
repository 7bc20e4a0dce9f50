//! Tells the user of a label in a call that its table lacks, which is most often a mistake.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::catalog::Session;
use datafusion::common::utils::datafusion_strsim::levenshtein;

use crate::array::Interner;
use crate::error::Result;
use crate::sequence::{Question, label_texts};
use crate::table::notes::Notes;

/// A question gets no more notes than this.
const MOST_NOTES: usize = 5;
/// Labels are compared by this many of their first characters.
const COMPARED_CHARS: usize = 64;

#[derive(Debug)]
pub(crate) struct Lookout {
    notes: Arc<Notes>,
    named: Vec<String>,
    /// The lanes that have yet to end, and the labels of the others.
    seen: Mutex<(usize, BTreeSet<String>)>,
}

impl Lookout {
    pub(super) fn new(question: &Question, lanes: usize, session: &dyn Session) -> Option<Self> {
        let named = question.labels().ok().filter(|named| !named.is_empty())?;
        Some(Self {
            notes: session.config().get_extension()?,
            named,
            seen: Mutex::new((lanes, BTreeSet::new())),
        })
    }

    pub(super) fn end_lane(&self, labels: &Interner) -> Result<()> {
        let (open, seen) = &mut *self.seen.lock().unwrap_or_else(PoisonError::into_inner);
        seen.extend(label_texts(labels.labels()?.values())?.into_iter().flatten());
        let is_last = std::mem::replace(open, open.saturating_sub(1)) == 1;
        for label in self.named.iter().filter(|label| is_last && !seen.contains(*label)).take(MOST_NOTES) {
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
        Ok(())
    }
}
