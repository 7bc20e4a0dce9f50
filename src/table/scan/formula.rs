//! Evaluates expressions on labels and runs, as far as it can, and not on rows.

use std::sync::Arc;

use arrow::array::{AsArray, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{and_kleene, or_kleene};
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::error::Result;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column};
use datafusion::physical_expr_common::physical_expr::is_volatile;

use super::columns::FileColumns;
use super::compare::Comparison;
use super::conditions::{PhysicalRef, columns_of, evaluate, over_columns};
use crate::array::{Coded, CodedBatch};
use crate::log::trues;

/// A condition is evaluated on a whole batch if at least one row in this many is still selected.
const DENSE_SHARE: usize = 8;

/// An expression, cut into the largest parts that each read one coded column, and the rest.
///
/// A part may fail on a label that no row has, or that a `CASE` keeps from it. The expression is then evaluated
/// as it stands.
pub(super) struct Formula {
    whole: FormulaStep,
    parts: Vec<FormulaStep>,
    /// It reads the results of the parts.
    rest: FormulaStep,
}

/// An expression over some columns of a batch.
struct FormulaStep {
    expr: PhysicalRef,
    /// Their positions in the batch.
    inputs: Vec<usize>,
    schema: SchemaRef,
    comparison: Option<Comparison>,
}

impl FormulaStep {
    fn new(expr: &PhysicalRef, table: &Schema, columns: &[usize]) -> Result<Self> {
        let own = columns_of([expr]);
        let inputs = own.iter().map(|column| columns.partition_point(|other| other < column)).collect();
        Ok(Self::over(over_columns(expr, &own)?, inputs, table.project(&own)?))
    }

    fn over(expr: PhysicalRef, inputs: Vec<usize>, schema: Schema) -> Self {
        Self { comparison: Comparison::of(&expr), expr, inputs, schema: Arc::new(schema) }
    }

    fn input(&self, batch: &CodedBatch) -> CodedBatch {
        let columns = self.inputs.iter().map(|&input| batch.columns[input].clone()).collect();
        CodedBatch { columns, rows: batch.rows }
    }

    fn on_rows(&self, input: &CodedBatch) -> Result<Coded> {
        let batch = input.expand(&self.schema)?;
        let compared = self.comparison.as_ref().and_then(|comparison| comparison.evaluate(batch.column(0)));
        match compared.or_else(|| Some(Arc::new(logic_of_columns(&self.expr, &batch)?))) {
            Some(results) => Ok(results.into()),
            None => Ok(self.expr.evaluate(&batch)?.into_array(input.rows)?.into()),
        }
    }

    /// It works on the values of a lone input, unless they outnumber its rows.
    fn evaluate(&self, batch: &CodedBatch) -> Result<Coded> {
        let input = self.input(batch);
        match &input.columns[..] {
            [only] if self.expr.is::<Column>() => Ok(only.clone()),
            [only] if only.values.len() < batch.rows => {
                let values =
                    CodedBatch { columns: vec![Arc::clone(&only.values).into()], rows: only.values.len() };
                Ok(Coded { values: self.on_rows(&values)?.values, layout: only.layout.clone() })
            }
            _ => self.on_rows(&input),
        }
    }
}

/// The result of an expression that only joins Boolean columns by `AND` and `OR`. DataFusion would pick out the rows that
/// each operand leaves open, which takes far longer than it saves.
fn logic_of_columns(expr: &PhysicalRef, batch: &RecordBatch) -> Option<BooleanArray> {
    if let Some(column) = expr.downcast_ref::<Column>() {
        return batch.column(column.index()).as_boolean_opt().cloned();
    }
    let binary = expr.downcast_ref::<BinaryExpr>()?;
    let join = match binary.op() {
        Operator::And => and_kleene,
        Operator::Or => or_kleene,
        _ => return None,
    };
    join(&logic_of_columns(binary.left(), batch)?, &logic_of_columns(binary.right(), batch)?).ok()
}

impl Formula {
    /// Prepares an expression over the table for batches of these `columns`, which ascend and include its own.
    pub(super) fn new(expr: &PhysicalRef, file: &FileColumns, columns: &[usize]) -> Result<Self> {
        let mut parts = Vec::new();
        let mut fields = Vec::new();
        let cut = |part: PhysicalRef| {
            let is_coded = matches!(columns_of([&part])[..], [column] if file.is_coded(column));
            if !(part.is::<Column>() || is_coded && !is_volatile(&part)) {
                return Ok(Transformed::no(part));
            }
            let result = Arc::new(Column::new("", parts.len()));
            fields.push(Field::clone(&*part.return_field(&file.schema)?).with_name("").with_nullable(true));
            parts.push(FormulaStep::new(&part, &file.schema, columns)?);
            Ok(Transformed::new(result as _, true, TreeNodeRecursion::Jump))
        };
        let rest = Arc::clone(expr).transform_down(cut)?.data;
        let rest = FormulaStep::over(rest, (0..parts.len()).collect(), Schema::new(fields));
        Ok(Self { whole: FormulaStep::new(expr, &file.schema, columns)?, parts, rest })
    }

    fn by_parts(&self, batch: &CodedBatch) -> Result<Coded> {
        let columns = self.parts.iter().map(|part| part.evaluate(batch)).collect::<Result<_>>()?;
        let results = CodedBatch { columns, rows: batch.rows };
        if self.rest.expr.is::<Column>() { self.rest.evaluate(&results) } else { self.rest.on_rows(&results) }
    }

    pub(super) fn evaluate(&self, batch: &CodedBatch) -> Result<Coded> {
        self.by_parts(batch).or_else(|_| self.whole.on_rows(&self.whole.input(batch)))
    }

    /// Those of the `selected` rows of a batch for which it is true.
    pub(super) fn passing(&self, batch: &CodedBatch, selected: BooleanBuffer) -> Result<BooleanBuffer> {
        let count = selected.count_set_bits();
        if count == 0 {
            return Ok(selected);
        }
        if (self.rest.expr.is::<Column>() || count * DENSE_SHARE >= batch.rows)
            && let Ok(results) = self.by_parts(batch)
        {
            return Ok(&selected & &results.spread(&trues(&results.values)?));
        }
        evaluate(&self.whole.expr, &self.whole.input(batch).expand(&self.whole.schema)?, selected)
    }
}
