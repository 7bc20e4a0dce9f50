//! The table that a call stands for.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use super::call::Call;
use super::combine::CombineExec;
use super::input::Input;
use super::lanes::Lanes;
use super::notes::Lookout;
use super::source::Source;
use crate::sequence::Asked;
use crate::table::boxed::delegate;
use crate::table::notes::note;
use crate::table::provider::table::is_pure;

#[derive(Debug)]
pub(crate) struct Answer {
    call: Call,
    source: Source,
    schema: SchemaRef,
    entity_column: Option<usize>,
}

impl Answer {
    pub(super) fn new(call: Call, source: Source, session: &dyn Session) -> Result<Self> {
        let shape = source.shape();
        let question = call.question(&shape, session)?;
        question.labels()?;
        Ok(Self {
            schema: question.schema(&shape)?,
            entity_column: question.entity_column(&shape),
            call,
            source,
        })
    }

    /// A filter of the answer as one of the source, if it picks whole entities.
    fn on_entities(&self, filter: &Expr) -> Option<Expr> {
        let name = self.schema.field(self.entity_column?).name();
        let entity = Expr::from(self.source.plan.schema().qualified_field(self.source.columns.by?));
        let rename = |expr| {
            Ok(if let Expr::Column(_) = expr {
                Transformed::yes(entity.clone())
            } else {
                Transformed::no(expr)
            })
        };
        let is_own = is_pure(filter) && filter.column_refs().iter().all(|column| &column.name == name);
        is_own.then(|| filter.clone().transform(rename).data().ok())?
    }

    fn plan<'a>(
        &'a self,
        session: &'a dyn Session,
        projection: Option<&'a Vec<usize>>,
        filters: &[Expr],
        _: Option<usize>,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        let filters = Vec::from_iter(filters.iter().filter_map(|filter| self.on_entities(filter)));
        let projection = projection.cloned().unwrap_or_else(|| (0..self.schema.fields().len()).collect());
        Box::pin(async move {
            let question = self.call.question(&self.source.shape(), session)?;
            self.source.caveat.iter().for_each(|caveat| note(session.config(), caveat));
            let asked = Arc::new(Asked::new(question.clone(), self.source.shape(), projection)?);
            let input = Input::plan(&self.source, &asked, &filters, session).await?;
            // A filter may leave out every file that has some label.
            let lookout = Lookout::new(&question, input.lanes(), session).filter(|_| filters.is_empty());
            let lanes = Lanes::new(Arc::clone(&asked), input, lookout).into_plan();
            Ok(if question.combines() { Arc::new(CombineExec::new(asked, lanes, None)) } else { lanes })
        })
    }
}

impl TableProvider for Answer {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    fn supports_filters_pushdown(&self, filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        use TableProviderFilterPushDown::{Inexact, Unsupported};
        Ok(filters.iter().map(|filter| self.on_entities(filter).map_or(Unsupported, |_| Inexact)).collect())
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Arc<dyn ExecutionPlan>> = Self::plan
    }
}
