//! Finds the rows of a file that pass some conditions, doing the cheapest work first.
//!
//! 1. Conditions on partition values are evaluated once, and comparisons of row numbers become sets of rows.
//!    So do comparisons of the column that the file is sorted by, through a search.
//! 2. A condition on one state column is evaluated once for each label. Chunks without a passing label
//!    are skipped, and the others are filtered on their keys.
//! 3. Bounds rule out groups of rows, and a condition on one column of runs is evaluated once for each run.
//! 4. What is left is evaluated on the rows that are left, as a [`Formula`].
//!
//! A condition that fails in an early step, perhaps on a label that no selected row has, waits for
//! step 4. So a scan fails only where evaluating the conditions row by row would fail too.

use std::sync::Arc;

use arrow::array::{BooleanArray, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use arrow::compute::BatchCoalescer;
use datafusion::error::Result;
use datafusion::physical_expr::split_conjunction;

use super::columns::{ColumnOrigin, DecodedColumns, FileColumns};
use super::conditions::{PhysicalRef, columns_of, evaluate, over_columns, truth};
use super::cuts::selected_rows;
use super::formula::Formula;
use super::labels::{LabelTest, labels_of};
use super::prune::Pruner;
use super::search::Search;
use crate::array::{CodedBatch, KeySet};
use crate::file::{RowSet, ZoneDetail};
use crate::schema::essence;

struct FilterCondition {
    expr: PhysicalRef,
    columns: Vec<usize>,
    /// The state column whose [`LabelTest`] settles it wherever that column has walk pages.
    settled_by: Option<usize>,
}

/// Some conditions, prepared for one file.
#[derive(Default)]
pub(super) struct Filter {
    conditions: Vec<FilterCondition>,
    label_tests: Vec<LabelTest>,
    pruner: Option<Pruner>,
}

/// The conditions that some rows have still to be tested against, one by one.
#[derive(Default)]
pub(super) struct UnsettledConditions<'a>(Vec<&'a FilterCondition>);

impl Filter {
    /// Prepares the filters, and removes from `rows` those that the file's statistics or a `search` rule out.
    pub(super) async fn new(
        file: &FileColumns,
        filters: &[PhysicalRef],
        rows: &mut RowSet,
        search: Option<Search<'_>>,
    ) -> Result<Self> {
        let mut this = Self::default();
        for expr in filters.iter().flat_map(split_conjunction) {
            this.add(file, file.with_constants(expr)?, rows);
        }
        if let Some(search) = search {
            this.search(search, rows).await?;
        }
        for column in columns_of(this.conditions.iter().map(|condition| &condition.expr)) {
            if !rows.is_empty() {
                this.test_labels(file, column, rows).await?;
            }
        }
        let has_bounds = |&column: &usize| {
            file.stored_index(column).is_some_and(|index| !file.stored.file.footer.columns[index].is_keyed())
        };
        let bounded = this
            .conditions
            .iter()
            .filter(|condition| !rows.is_empty() && condition.columns.iter().any(has_bounds));
        this.pruner = Pruner::new(&file.schema, bounded.map(|condition| &condition.expr));
        if let Some(pruner) = &this.pruner {
            *rows = pruner.prune(file, rows, ZoneDetail::Groups).await?;
        }
        Ok(this)
    }

    fn add(&mut self, file: &FileColumns, expr: PhysicalRef, rows: &mut RowSet) {
        let columns = columns_of([&expr]);
        if let [column] = columns[..]
            && let ColumnOrigin::Numbers(first) = file.origins[column]
            && let Some(selected) = selected_rows(&expr, file.schema.field(column).name())
        {
            *rows = rows.intersection(&selected.counted_from(first));
            return;
        }
        match truth(&expr) {
            Some(true) => {}
            Some(false) => *rows = RowSet::default(),
            None => self.conditions.push(FilterCondition { expr, columns, settled_by: None }),
        }
    }

    async fn search(&mut self, mut search: Search<'_>, rows: &mut RowSet) -> Result<()> {
        for condition in std::mem::take(&mut self.conditions) {
            let is_own = condition.columns == [search.column] && !rows.is_empty();
            match if is_own { search.rows(&condition.expr, rows).await? } else { None } {
                Some(found) => *rows = found,
                None => self.conditions.push(condition),
            }
        }
        Ok(())
    }

    /// Settles the conditions on one column alone by its labels, and skips the chunks that fail them.
    async fn test_labels(&mut self, file: &FileColumns, column: usize, rows: &mut RowSet) -> Result<()> {
        let own = |condition: &FilterCondition| condition.columns == [column];
        let has_walk = |&index: &usize| file.stored.file.footer.columns[index].walk.is_some();
        let index = file.stored_index(column).filter(has_walk).filter(|_| self.conditions.iter().any(own));
        let Some(index) = index else { return Ok(()) };
        let Some(labels) = labels_of(file, column, index).await? else { return Ok(()) };
        let mut passes = BooleanBuffer::new_set(labels.num_rows());
        for condition in self.conditions.iter_mut().filter(|condition| own(condition)) {
            if let Ok(still) = evaluate(&over_columns(&condition.expr, &[column])?, &labels, passes.clone()) {
                passes = still;
                condition.settled_by = Some(index);
            }
        }
        if passes.count_set_bits() < passes.len() {
            let passes = Vec::from_iter(&passes);
            let test = LabelTest { index, keys: KeySet::new(&passes), passes };
            *rows = rows.intersection(&test.candidates(file).await?);
            self.label_tests.push(test);
        }
        Ok(())
    }

    /// The columns that the filter reads.
    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.conditions.iter().flat_map(|condition| &condition.columns).copied()
    }

    /// Those of `rows`, which lie in one window, that pass every test that decodes no value.
    pub(super) async fn narrow(
        &self,
        file: &FileColumns,
        mut rows: RowSet,
    ) -> Result<(RowSet, UnsettledConditions<'_>)> {
        let Some(start) = rows.first() else { return Ok((rows, UnsettledConditions::default())) };
        let is_walk = |index: usize| start < file.stored.file.footer.columns[index].walk_rows();
        let open = self.conditions.iter().filter(|condition| !condition.settled_by.is_some_and(is_walk));
        let is_cheap = |condition: &&FilterCondition| {
            let has_runs = |index: usize| {
                let runs = file.stored.file.footer.columns[index].runs.as_ref().filter(|runs| runs.step == 0);
                runs.is_some_and(|runs| runs.chunks.iter().any(|chunk| chunk.rows.contains(&start)))
            };
            match condition.columns[..] {
                [column] => file.stored_index(column).is_none_or(has_runs),
                _ => condition.columns.iter().all(|&column| file.stored_index(column).is_none()),
            }
        };
        let mut open: Vec<&FilterCondition> = open.collect();

        if let Some(pruner) = &self.pruner {
            rows = pruner.prune(file, &rows, ZoneDetail::PagesAt(start)).await?;
        }
        let cheap = UnsettledConditions(open.iter().copied().filter(is_cheap).collect());
        if !cheap.is_empty()
            && let Ok((passed, _)) = cheap.settle(file, rows.clone(), &[]).await
        {
            rows = passed;
            open.retain(|condition| !is_cheap(condition));
        }
        for test in self.label_tests.iter().filter(|test| is_walk(test.index)) {
            rows = test.apply(file, rows).await?;
        }
        Ok((rows, UnsettledConditions(open)))
    }
}

impl UnsettledConditions<'_> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Evaluates each condition on the rows that passed those before it. Returns the rows that pass all, and their
    /// values in any of the `wanted` columns that had to be decoded anyway.
    pub(super) async fn settle(
        &self,
        file: &FileColumns,
        rows: RowSet,
        wanted: &[usize],
    ) -> Result<(RowSet, DecodedColumns)> {
        if self.is_empty() || rows.is_empty() {
            return Ok((rows, DecodedColumns::new()));
        }
        let exprs = || self.0.iter().map(|condition| &condition.expr);
        let columns = columns_of(exprs());
        let formulas = exprs().map(|expr| Formula::new(expr, file, &columns)).collect::<Result<Vec<_>>>()?;
        // Only flat values are kept: they are cheap to join into full batches, and joining them cannot fail.
        // Keys and runs are cheaper to read again.
        let is_kept = |&position: &usize| {
            let data_type = file.schema.field(columns[position]).data_type();
            let is_flat =
                data_type.is_primitive() || essence(data_type) == data_type && !data_type.is_nested();
            is_flat && wanted.contains(&columns[position]) && !file.is_coded(columns[position])
        };
        let kept: Vec<usize> = (0..columns.len()).filter(is_kept).collect();
        let schema = Arc::new(file.schema.project(&columns)?.project(&kept)?);
        let mut survivors = BatchCoalescer::new(Arc::clone(&schema), file.batch_rows.min(rows.len()));
        let mut mask = BooleanBufferBuilder::new(rows.len());
        let mut batches = file.read(&columns, &rows, DecodedColumns::new(), true).await?;
        while let Some(batch) = batches.next_coded().transpose()? {
            let all = BooleanBuffer::new_set(batch.rows);
            let passed = formulas.iter().try_fold(all, |passed, formula| formula.passing(&batch, passed))?;
            mask.append_buffer(&passed);
            if !kept.is_empty() {
                let columns = kept.iter().map(|&position| batch.columns[position].clone()).collect();
                let kept = CodedBatch { columns, rows: batch.rows }.expand(&schema)?;
                survivors.push_batch_with_filter(kept, &BooleanArray::new(passed, None))?;
            }
        }
        survivors.finish_buffered_batch()?;
        let batches = Vec::from_iter(std::iter::from_fn(|| survivors.next_completed_batch()));
        let arrays = |at: usize| batches.iter().map(|batch| Arc::clone(batch.column(at))).collect();
        let decoded = kept.iter().enumerate().map(|(at, &position)| (columns[position], arrays(at)));
        Ok((rows.filter(&mask.finish()), decoded.collect()))
    }
}
