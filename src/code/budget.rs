//! Bounds the memory of the models that a reader holds at once.

use super::Model;
use crate::error::{Error, Result};

/// Enough for the four largest counted models, which is as many as one window of a scan can need.
const BASE_BYTES: usize = 288 << 20;
/// Beyond that, tables must be borne out by this small a share of stored bytes.
const BYTES_PER_STORED_BYTE: usize = 4096;

/// A model of a dozen bytes may have tables of many megabytes, so a short list of them could fill any memory.
#[derive(Clone, Copy)]
pub(crate) struct TableBudget(usize);

impl TableBudget {
    #[cfg(test)]
    pub(crate) const SPENT: Self = Self(0);

    /// The budget of a column that takes `stored_bytes`.
    pub(crate) fn new(stored_bytes: usize) -> Self {
        let mut budget = Self(BASE_BYTES);
        budget.earn(stored_bytes);
        budget
    }

    /// Counts more stored bytes. A writer keeps the same account as its readers will, and never overdraws it.
    pub(crate) fn earn(&mut self, stored_bytes: usize) {
        self.0 = self.0.saturating_add(stored_bytes.saturating_mul(BYTES_PER_STORED_BYTE));
    }

    pub(crate) fn spend(&mut self, model: &dyn Model) -> Result<()> {
        let left = self.0.checked_sub(model.table_bytes());
        self.0 = left
            .ok_or_else(|| Error::limit("its models need far more memory than so little data can justify"))?;
        Ok(())
    }
}
