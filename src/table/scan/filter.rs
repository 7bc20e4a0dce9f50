//! Finds the rows of a file that pass a scan's filters, doing the cheapest work first.
//!
//! 1. Comparisons of row numbers become sets of rows.
//! 2. A condition on one state column is evaluated once for each label. Chunks without a passing label
//!    are skipped, and the others are filtered on their keys.
//! 3. Bounds rule out Parquet row groups and pages.
//! 4. What is left is evaluated on the rows that are left.
//!
//! A condition that fails on labels or row numbers, perhaps on ones that no selected row has, waits for
//! step 4. So a scan fails only where evaluating the conditions row by row would fail too.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, BooleanBufferBuilder, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat, filter};
use datafusion::common::ScalarValue;
use datafusion::common::cast::as_boolean_array;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::{PhysicalExpr, conjunction_opt, split_conjunction};
use datafusion::physical_expr_common::physical_expr::snapshot_physical_expr;

use super::columns::{Decoded, FileColumns, Origin};
use super::prune::Pruner;
use super::row_numbers::selected_rows;
use crate::array::{Keys, Shaper};
use crate::code::{Key, KeyWidth};
use crate::file::{Detail, RowSet};

type Expr = Arc<dyn PhysicalExpr>;

struct Condition {
    expr: Expr,
    columns: Vec<usize>,
    /// The state column whose [`LabelTest`] settles it wherever that column has walk pages.
    settled_by: Option<usize>,
}

/// Which keys of a state column pass all the conditions that it settles.
struct LabelTest {
    /// The column's position in the file.
    column: usize,
    passes: Vec<bool>,
}

/// The filters of a scan, as they stand at one moment, for one file.
#[derive(Default)]
pub(super) struct Filter {
    conditions: Vec<Condition>,
    label_tests: Vec<LabelTest>,
    pruner: Option<Pruner>,
}

/// Whether an expression is the constant `FALSE` or NULL.
pub(super) fn is_never_true(expr: &Expr) -> bool {
    expr.downcast_ref::<Literal>()
        .is_some_and(|literal| literal.value().is_null() || literal.value() == &ScalarValue::from(false))
}

impl Filter {
    /// Prepares the filters, and removes from `rows` those that can be ruled out for the file as a whole.
    pub(super) async fn new(file: &FileColumns, filters: &[Expr], rows: &mut RowSet) -> Result<Self> {
        let mut this = Self::default();
        for filter in filters {
            for expr in split_conjunction(&file.adapt(snapshot_physical_expr(Arc::clone(filter))?)?) {
                this.add(file, expr, rows);
            }
        }
        for column in 0..file.origins.len() {
            if !rows.is_empty() {
                this.test_labels(file, column, rows).await?;
            }
        }
        let in_parquet = |&column: &usize| {
            file.stored_index(column)
                .is_some_and(|index| file.stored.file.footer.columns[index].parquet.is_some())
        };
        let bounded = this
            .conditions
            .iter()
            .filter(|condition| !rows.is_empty() && condition.columns.iter().any(in_parquet));
        this.pruner = conjunction_opt(bounded.map(|condition| Arc::clone(&condition.expr)))
            .and_then(|expr| Pruner::new(file, expr));
        if let Some(pruner) = &this.pruner {
            *rows = pruner.prune(file, std::mem::take(rows), Detail::Groups).await?;
        }
        Ok(this)
    }

    fn add(&mut self, file: &FileColumns, expr: &Expr, rows: &mut RowSet) {
        let columns = file.used_by([expr]);
        if let [column] = columns[..]
            && let Origin::Numbers(first) = file.origins[column]
            && let Some(selected) = selected_rows(expr, file.schema.field(column).name())
        {
            let in_file = selected
                .ranges()
                .iter()
                .map(|rows| rows.start.saturating_sub(first)..rows.end.saturating_sub(first));
            *rows = rows.intersection(&in_file.collect());
        } else if is_never_true(expr) {
            *rows = RowSet::default();
        } else if expr.downcast_ref::<Literal>().is_none() {
            self.conditions.push(Condition { expr: Arc::clone(expr), columns, settled_by: None });
        }
    }

    /// Settles the conditions on one column alone by its labels, and skips the chunks that fail them.
    async fn test_labels(&mut self, file: &FileColumns, column: usize, rows: &mut RowSet) -> Result<()> {
        let (stored, footer) = (&file.stored, &file.stored.file.footer);
        let own = |condition: &Condition| condition.columns == [column];
        let Some(index) = file
            .stored_index(column)
            .filter(|&index| footer.columns[index].walk.is_some() && self.conditions.iter().any(own))
        else {
            return Ok(());
        };
        let (labels, _) = stored.walk(index, &RowSet::default()).await?;
        let every_key = Keys::Wide((0..labels.len()).map(|key| key as Key).collect());
        let Ok(values) = Shaper::new(&labels, file.schema.field(column).data_type())?.shape(every_key) else {
            return Ok(());
        };
        let Ok(batch) = RecordBatch::try_new(Arc::new(file.schema.project(&[column])?), vec![values]) else {
            return Ok(());
        };
        let mut passes = BooleanBuffer::new_set(labels.len());
        for condition in self.conditions.iter_mut().filter(|condition| own(condition)) {
            if let Ok(still) = evaluate(&file.narrow(&condition.expr, &[column])?, &batch, passes.clone()) {
                (passes, condition.settled_by) = (still, Some(index));
            }
        }

        let walk_rows = footer.columns[index].walk_rows();
        let recorded = stored.chunks_with(index, &Vec::from_iter(&passes)).await?;
        let mut candidates =
            recorded.unwrap_or_else(|| (0..walk_rows * passes.count_set_bits().min(1)).into());
        candidates.push(walk_rows..footer.rows);
        *rows = rows.intersection(&candidates);
        if passes.count_set_bits() < labels.len() {
            self.label_tests.push(LabelTest { column: index, passes: passes.iter().collect() });
        }
        Ok(())
    }

    /// The columns that the filter reads.
    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        self.conditions.iter().flat_map(|condition| &condition.columns).copied()
    }

    /// Those of `rows`, which lie in one window, that pass. Also returns their values in any of the
    /// `wanted` columns that had to be decoded anyway.
    pub(super) async fn apply(
        &self,
        file: &FileColumns,
        mut rows: RowSet,
        wanted: &[usize],
    ) -> Result<(RowSet, Decoded)> {
        let start = rows.span().start;
        let is_walk = |index: usize| start < file.stored.file.footer.columns[index].walk_rows();
        let open = self.conditions.iter().filter(|condition| !condition.settled_by.is_some_and(is_walk));
        let on_numbers = |condition: &Condition| {
            condition.columns.iter().all(|&column| file.stored_index(column).is_none())
        };
        let mut open: Vec<&Condition> = open.collect();

        if let Some(pruner) = &self.pruner {
            rows = pruner.prune(file, rows, Detail::PagesAt(start)).await?;
        }
        let numeric: Vec<&Condition> =
            open.iter().copied().filter(|condition| on_numbers(condition)).collect();
        if let Ok((passed, _)) = filter_rows(file, &numeric, rows.clone(), &[]).await {
            rows = passed;
            open.retain(|condition| !on_numbers(condition));
        }
        for test in self.label_tests.iter().filter(|test| is_walk(test.column)) {
            rows = test.apply(file, rows).await?;
        }
        filter_rows(file, &open, rows, wanted).await
    }
}

impl LabelTest {
    async fn apply(&self, file: &FileColumns, rows: RowSet) -> Result<RowSet> {
        let (_, chunks) = file.stored.walk(self.column, &rows).await?;
        let (keys, blocks) = chunks.gather(rows.ranges(), self.passes.len());
        crate::file::Fetch::count_blocks(&file.stored.fetch)(blocks);
        Ok(rows.filter(&match keys {
            Keys::Narrow(keys) => self.mask(&keys),
            Keys::Wide(keys) => self.mask(&keys),
        }))
    }

    fn mask<K: KeyWidth>(&self, keys: &[K]) -> BooleanBuffer {
        let mut passing = (0..)
            .zip(&self.passes)
            .filter(|(_, passes)| **passes)
            .map(|(key, _): (usize, _)| K::from_key(key as Key));
        match (passing.next(), passing.next()) {
            // The usual case, and one that vectorises.
            (Some(only), None) => pack_bits(keys, |key| key == only),
            _ => pack_bits(keys, |key| self.passes[usize::from(key.into())]),
        }
    }
}

fn pack_bits<K: Copy>(keys: &[K], test: impl Fn(K) -> bool) -> BooleanBuffer {
    let words = keys.chunks(64).map(|keys| {
        let mut flags = [0u8; 64];
        flags.iter_mut().zip(keys).for_each(|(flag, &key)| *flag = test(key).into());
        // The multiplication moves the low bit of each of eight bytes into the top byte.
        let gather = |flags: &[u8; 8]| u64::from_le_bytes(*flags).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags.as_chunks().0.iter().rfold(0, |word, flags| word << 8 | gather(flags))
    });
    BooleanBuffer::new(words.collect::<Vec<u64>>().into(), 0, keys.len())
}

/// Those of the `selected` rows of a batch for which a condition is true.
pub(super) fn evaluate(
    condition: &Expr,
    batch: &RecordBatch,
    selected: BooleanBuffer,
) -> Result<BooleanBuffer> {
    if selected.count_set_bits() == 0 {
        return Ok(selected);
    }
    let selected = BooleanArray::new(selected, None);
    let results = condition.evaluate_selection(batch, &selected)?.into_array(batch.num_rows())?;
    let results = arrow::compute::cast(&results, &arrow::datatypes::DataType::Boolean)?;
    let results = as_boolean_array(&results)?;
    let passed = selected.values() & results.values();
    Ok(results.nulls().map_or(passed.clone(), |nulls| &passed & nulls.inner()))
}

/// Evaluates conditions on rows, each only on those that passed the ones before it.
async fn filter_rows(
    file: &FileColumns,
    conditions: &[&Condition],
    rows: RowSet,
    wanted: &[usize],
) -> Result<(RowSet, Decoded)> {
    if conditions.is_empty() || rows.is_empty() {
        return Ok((rows, Decoded::new()));
    }
    let columns = file.used_by(conditions.iter().map(|condition| &condition.expr));
    let exprs = conditions
        .iter()
        .map(|condition| file.narrow(&condition.expr, &columns))
        .collect::<Result<Vec<_>>>()?;
    // Only flat values are kept: they are cheap to join into full batches, and joining them cannot fail.
    let is_flat = |column: usize| {
        let data_type = file.schema.field(column).data_type();
        data_type.is_primitive()
            || crate::table::folder::schema::essence(data_type) == data_type && !data_type.is_nested()
    };
    let mut decoded: Decoded =
        columns.iter().filter(|&&c| wanted.contains(&c) && is_flat(c)).map(|&c| (c, Vec::new())).collect();
    let mut mask = BooleanBufferBuilder::new(rows.len());
    for batch in file.read(&columns, &rows, Decoded::new()).await? {
        let batch = batch?;
        let passed = exprs.iter().try_fold(BooleanBuffer::new_set(batch.num_rows()), |passed, expr| {
            evaluate(expr, &batch, passed)
        })?;
        mask.append_buffer(&passed);
        let passed = BooleanArray::new(passed, None);
        for (column, values) in columns.iter().zip(batch.columns()) {
            if let Some(arrays) = decoded.get_mut(column) {
                arrays.push(filter(values, &passed)?);
            }
        }
    }
    for arrays in decoded.values_mut() {
        *arrays = join_small(arrays, file.batch_rows)?;
    }
    Ok((rows.filter(&mask.finish()), decoded))
}

/// Joins neighbouring arrays for as long as they fit one batch.
fn join_small(arrays: &[ArrayRef], batch_rows: usize) -> Result<Vec<ArrayRef>> {
    let (mut joined, mut rest) = (Vec::new(), arrays);
    while !rest.is_empty() {
        let mut rows = 0;
        let fitting = rest.iter().take_while(|array| {
            rows += array.len();
            rows <= batch_rows
        });
        let (front, back) = rest.split_at(fitting.count().max(1));
        joined.push(concat(&front.iter().map(AsRef::as_ref).collect::<Vec<&dyn Array>>())?);
        rest = back;
    }
    Ok(joined)
}
