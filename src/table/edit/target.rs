//! The table that takes the rows which a `DELETE` or an `UPDATE` has picked.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{Fields, Int64Type, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{internal_err, plan_err};
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, replace_children_if_necessary};
use datafusion_datasource::sink::{DataSink, DataSinkExec};
use futures::TryStreamExt;
use futures::future::BoxFuture;
use object_store::path::Path;

use super::files::{EditedTable, FileEdit};
use super::new_values::NewValuesBuilder;
use crate::table::WalkTable;
use crate::table::boxed::delegate;
use crate::table::folder::change::Directory;
use crate::table::folder::commits::Operation;
use crate::table::folder::contents::TableContents;
use crate::table::folder::pins::Pins;
use crate::table::folder::store::Files;
use crate::table::folder::table_file::OutlinedFile;
use crate::table::scan::WalkScan;
use crate::table::write::Marks;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Clone, Debug)]
pub(crate) struct EditTarget {
    pub(crate) table: WalkTable,
    operation: Operation,
    /// A row's number, and then each column that is set.
    schema: SchemaRef,
}

impl EditTarget {
    pub(super) fn new(table: WalkTable, operation: Operation, rows: &Schema) -> Self {
        let fields = rows.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
        Self { table, operation, schema: Arc::new(Schema::new(fields.collect::<Fields>())) }
    }

    /// Whether a statement is a `DELETE` or an `UPDATE` of a walk table.
    pub(crate) fn is_changed_by(statement: &LogicalPlan) -> bool {
        matches!(statement, LogicalPlan::Dml(change) if source_as_provider(&change.target).is_ok_and(|own| own.is::<Self>()))
    }

    fn plan_edit<'a>(
        &'a self,
        session: &'a dyn Session,
        rows: Plan,
        _: InsertOp,
    ) -> BoxFuture<'a, Result<Plan>> {
        Box::pin(async move {
            // Row numbers mean the same rows only in one snapshot.
            if !Pins::are_in_use() {
                return plan_err!(
                    "DELETE and UPDATE need walkstore's query planner; register it after setting your own"
                );
            }
            let location = &self.table.location;
            let snapshot = location.snapshot(session).await?;
            let store = location.store(session)?;
            let contents = TableContents::of(&store, &snapshot).await?;
            let store = store.with_files(Files::for_one_pass());
            let directory =
                Directory { store, url: location.urls[0].clone(), config: session.config().clone() };
            let (rows, whole_files) = match self.operation {
                Operation::Delete => without_whole_files(rows)?,
                _ => (rows, Vec::new()),
            };
            let table = EditedTable {
                directory,
                snapshot,
                contents,
                target: self.table.clone(),
                operation: self.operation,
            };
            let sink = EditSink {
                table,
                whole_files,
                schema: Self::new(self.table.clone(), self.operation, &rows.schema()).schema,
            };
            Ok(Arc::new(DataSinkExec::new(rows, Arc::new(sink), None)) as _)
        })
    }

    fn refuse_scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> BoxFuture<'static, Result<Plan>> {
        Box::pin(async { internal_err!("the target of a DELETE or an UPDATE has no rows") })
    }
}

/// Takes out of a plan the files whose rows it would all give, if it is only a scan, and returns their paths.
fn without_whole_files(rows: Plan) -> Result<(Plan, Vec<Path>)> {
    if let Some(projection) = rows.downcast_ref::<ProjectionExec>() {
        let (input, whole) = without_whole_files(Arc::clone(projection.input()))?;
        return Ok((replace_children_if_necessary(rows, vec![input])?, whole));
    }
    let Some(scan) = WalkScan::behind(rows.as_ref()).filter(|scan| scan.is_plain()) else {
        return Ok((rows, Vec::new()));
    };
    let pieces = scan.partitions.concat().into_iter();
    let (whole, rest): (Vec<_>, Vec<_>) = pieces.partition(|piece| scan.reading.all_pass(piece));
    let mut scan = scan.clone();
    scan.partitions = [rest].into();
    Ok((scan.into_plan(), whole.iter().map(|piece| piece.file.path().clone()).collect()))
}

impl TableProvider for EditTarget {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    delegate! {
        fn scan<'a, 'b, 'c, 'd>(
            &'a self,
            session: &'b dyn Session,
            projection: Option<&'c Vec<usize>>,
            filters: &'d [Expr],
            limit: Option<usize>,
        ) -> Result<Plan> = Self::refuse_scan
    }

    delegate! {
        fn insert_into<'a, 'b>(&'a self, session: &'b dyn Session, rows: Plan, op: InsertOp) -> Result<Plan> = Self::plan_edit
    }
}

#[derive(Debug)]
struct EditSink {
    table: EditedTable,
    /// The files that are deleted without being read.
    whole_files: Vec<Path>,
    schema: SchemaRef,
}

impl EditSink {
    fn edit<'a>(
        &'a self,
        mut rows: SendableRecordBatchStream,
        context: &'a Arc<TaskContext>,
    ) -> BoxFuture<'a, Result<u64>> {
        Box::pin(async move {
            let files = &self.table.contents.files;
            let mut marks = Marks::new(files);
            let mut new_values = NewValuesBuilder::new(&self.schema, context)?;
            while let Some(batch) = rows.try_next().await? {
                marks.mark(batch.column(0).as_primitive::<Int64Type>().values().iter().copied())?;
                new_values = new_values.push(batch).await?;
            }
            let whole_files = HashSet::<_>::from_iter(&self.whole_files);
            let edit = |(own, marks): (&OutlinedFile, Option<BooleanBuffer>)| match marks {
                _ if whole_files.contains(own.file.path()) => FileEdit::Dropped,
                None => FileEdit::Untouched,
                Some(marks)
                    if self.table.operation == Operation::Delete && marks.count_set_bits() == marks.len() =>
                {
                    FileEdit::Dropped
                }
                Some(marks) => FileEdit::Rows(marks),
            };
            let edits = Vec::from_iter(files.iter().zip(marks.finish()).map(edit));
            let count =
                files.iter().zip(&edits).map(|(own, edit)| edit.rows(own.outline.rows)).sum::<usize>();
            self.table.apply(edits, new_values.finish(), context).await?;
            Ok(count as u64)
        })
    }
}

impl DataSink for EditSink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    delegate! {
        fn write_all<'a, 'b>(&'a self, rows: SendableRecordBatchStream, context: &'b Arc<TaskContext>) -> Result<u64> = Self::edit
    }
}

impl DisplayAs for EditSink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let operation = self.table.operation.name();
        let url = &self.table.directory.url;
        write!(f, "WalkEdit: {operation}, location={url}, files_dropped_unread={}", self.whole_files.len())
    }
}
