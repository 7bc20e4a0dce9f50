//! Looks out for a label in a call that its source lacks, which is most often a mistake.

use std::sync::Mutex;

use arrow::array::ArrayRef;

use super::labels::label_texts;
use crate::array::Interner;
use crate::error::Result;
use crate::log::workspace::lock;

pub(crate) struct LabelWatch {
    /// It is `None` once every label has been found, or the source has too many to remember.
    search: Mutex<Option<LabelSearch>>,
}

struct LabelSearch {
    missing: Vec<String>,
    interner: Interner,
    /// The texts of the interner's labels.
    seen: Vec<super::LabelText>,
}

impl LabelSearch {
    fn see(&mut self, labels: &ArrayRef) -> Result<()> {
        let mut keys = Vec::new();
        self.interner.extend(labels, &mut keys)?;
        let known = self.seen.len();
        if self.interner.list().len() > known {
            let all = self.interner.labels()?;
            self.seen.extend(label_texts(&all.values().slice(known, all.len() - known))?);
            self.missing.retain(|label| !self.seen[known..].iter().flatten().any(|seen| seen == label));
        }
        Ok(())
    }
}

impl std::fmt::Debug for LabelWatch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LabelWatch").finish_non_exhaustive()
    }
}

impl LabelWatch {
    /// Takes in some of the source's labels.
    pub(super) fn see(&self, labels: &ArrayRef) {
        let mut search = lock(&self.search);
        *search = search.take().and_then(|mut search| {
            (search.see(labels).is_ok() && !search.missing.is_empty()).then_some(search)
        });
    }
}

#[cfg(feature = "datafusion")]
impl LabelWatch {
    pub(crate) fn new(plan: &super::ReadPlan) -> Result<Self> {
        let mut missing = plan.named_labels();
        missing.sort();
        missing.dedup();
        let interner = Interner::new(plan.fields.state.data_type())?;
        let search = (!missing.is_empty()).then_some(LabelSearch { missing, interner, seen: Vec::new() });
        Ok(Self { search: Mutex::new(search) })
    }

    /// Ends the watch. Returns the labels that it never saw, and those that it did, unless there is nothing to tell.
    pub(crate) fn finish(&self) -> Option<(Vec<String>, Vec<String>)> {
        let search = lock(&self.search).take()?;
        Some((search.missing, search.seen.into_iter().flatten().collect()))
    }
}
