//! Steps, as SQL gives them. SQL has no list that mixes labels, conditions and lists of them, so they are read one by one.

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;
use datafusion::catalog::Session;
use datafusion::common::plan_err;
use datafusion::error::Result;
use datafusion::logical_expr::planner::RelationPlannerContext;
use datafusion::logical_expr::{Expr, ExprSchemable, lit};
use datafusion::sql::sqlparser::ast;

use super::conditions::Conditions;
use super::constants::{evaluate, items};
use super::source::CallSource;
use crate::log::{LabelText, RowTest, label_texts};

/// The labels of a value that is one label or one list of them.
fn labels_of(step: &ArrayRef) -> Result<Vec<LabelText>> {
    let labels = items(step)?.unwrap_or_else(|| step.clone());
    if labels.is_empty() || labels.data_type().is_nested() {
        return plan_err!("each step must be a label, or a list of one or more labels");
    }
    Ok(label_texts(&labels)?)
}

/// The steps in a constant, if it is a list.
pub(super) fn constant_steps(list: &ArrayRef) -> Result<Option<Vec<RowTest>>> {
    let Some(steps) = items(list)? else { return Ok(None) };
    let step = |step| Ok(RowTest { labels: labels_of(&steps.slice(step, 1))?, conditions: Vec::new() });
    (0..steps.len()).map(step).collect::<Result<_>>().map(Some)
}

pub(super) struct StepReader<'a> {
    pub(super) source: &'a CallSource,
    pub(super) conditions: &'a mut Conditions,
    pub(super) context: &'a mut dyn RelationPlannerContext,
    pub(super) session: &'a dyn Session,
}

impl StepReader<'_> {
    /// A step is a label, a condition, or a list of those that any one of meets it.
    pub(super) fn step(&mut self, step: &ast::Expr) -> Result<RowTest> {
        let choices = match step {
            ast::Expr::Array(choices) => &choices.elem[..],
            only => std::slice::from_ref(only),
        };
        let mut test = RowTest::default();
        for choice in choices {
            let choice = self.plan(choice)?;
            if self.is_a_label(&choice) {
                test.labels.extend(labels_of(&evaluate("a label", &choice, self.session)?.to_array()?)?);
            } else {
                test.conditions.push(self.conditions.add(choice, &self.source.plan)?);
            }
        }
        Ok(test)
    }

    /// A bare name is a label even if a column has it too, so that a new column changes no answer.
    fn plan(&mut self, choice: &ast::Expr) -> Result<Expr> {
        match choice {
            ast::Expr::Identifier(name) => Ok(lit(self.context.normalize_ident(name.clone()))),
            _ => self.context.sql_to_expr(choice.clone(), self.source.plan.schema()),
        }
    }

    /// A constant is a label. One that is computed and Boolean is a condition, unless the labels are Boolean too.
    fn is_a_label(&self, choice: &Expr) -> bool {
        let is_boolean = choice.get_type(self.source.plan.schema()).is_ok_and(|own| own == DataType::Boolean);
        let has_boolean_labels = self.source.fields.state.data_type() == &DataType::Boolean;
        let written = if let Expr::Cast(cast) = choice { &cast.expr } else { choice };
        matches!(written, Expr::Literal(..))
            || !choice.any_column_refs() && (!is_boolean || has_boolean_labels)
    }
}
