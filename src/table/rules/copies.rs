//! Has a `COPY` of a filter or a projection of a log write a log.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::datasource::source_as_provider;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::dml::CopyTo;
use datafusion::logical_expr::{LogicalPlan, SortExpr};
use datafusion::optimizer::AnalyzerRule;

use crate::file::LogKeys;
use crate::table::WalkTable;
use crate::table::folder::blocking::wait;
use crate::table::folder::location::Location;
use crate::table::lineage::{LogColumns, find_log, keep_order, keep_order_by, mark_interleaved};
use crate::table::notes::note;
use crate::table::provider::format::WalkFormatFactory;

pub(crate) struct CopyLogs {
    /// DataFusion gives a rule no session. This one shares the object stores and the cache of the real one.
    pub(crate) session: SessionState,
}

impl AnalyzerRule for CopyLogs {
    fn name(&self) -> &str {
        "walkstore_copy_logs"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        self.in_statement(plan)
    }
}

impl CopyLogs {
    fn in_statement(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        match plan {
            LogicalPlan::Copy(copy) if WalkFormatFactory::writes(&copy) => {
                wait(self.with_keys(copy)).map(LogicalPlan::Copy)
            }
            LogicalPlan::Analyze(_) => {
                plan.map_children(|query| self.in_statement(query).map(Transformed::yes)).data()
            }
            _ => Ok(plan),
        }
    }

    async fn with_keys(&self, mut copy: CopyTo) -> Result<CopyTo> {
        let url = ListingTableUrl::parse(&copy.output_url)?;
        let adds_files =
            url.is_collection() || url.file_extension().is_none() || !copy.partition_by.is_empty();
        if adds_files && reads(&copy.input, &url)? {
            let directory = &copy.output_url;
            let text = format!(
                "this adds rows to {directory}, which the query reads too; unlike DELETE, COPY removes none"
            );
            note(self.session.config(), text);
        }
        let Some(found) = self.copied_log(&copy.input).await else { return Ok(copy) };
        let Some(log) = found.among(&copy.input) else { return Ok(copy) };
        let names_keys =
            copy.options.keys().any(|key| matches!(key.trim_start_matches("format."), "entity" | "time"));
        // A directory that has files is a log or none already.
        let inherits = !names_keys
            && (!adds_files || Location::new(vec![url]).snapshot(&self.session).await?.is_vacant());
        let loses_time = found.log.time.is_some() && (found.is_time_computed || log.time.is_none());
        let marked = mark_interleaved(&copy.input, &self.session).await?;
        let query = marked.unwrap_or_else(|| Arc::unwrap_or_clone(copy.input));
        copy.input = Arc::new(if inherits && loses_time {
            keep_order_by(query, found.log.keys().cloned().collect())?
        } else {
            keep_order(query, &[])?
        });
        if inherits {
            copy.options.insert("format.entity".to_owned(), log.entity);
            copy.options.extend(log.time.map(|time| ("format.time".to_owned(), time)));
        }
        Ok(copy)
    }

    /// The log that a query only picks rows and columns of, in no other order than its own.
    async fn copied_log(&self, query: &LogicalPlan) -> Option<LogColumns> {
        let mut step = query;
        while let [input] = step.inputs()[..] {
            use LogicalPlan::*;
            match step {
                Projection(_) | Filter(_) | SubqueryAlias(_) | Limit(_) | Window(_) | Distinct(_) => {}
                Sort(sort) if self.log_of(input).await?.is_in_order(input, &sort.expr) => {}
                _ => return None,
            }
            step = input;
        }
        if matches!(step, LogicalPlan::TableScan(_)) { self.log_of(query).await } else { None }
    }

    /// A table that cannot be opened, or whose files are logs with different keys, is none. Its scan reports any fault.
    async fn log_of(&self, query: &LogicalPlan) -> Option<LogColumns> {
        find_log(query, Vec::new(), &self.session).await.ok()?
    }
}

/// Has an `INSERT` of rows of a log take them in the order that they arrived, whatever partitions they are in.
#[derive(Debug)]
pub(crate) struct InsertLogs(pub(crate) CopyLogs);

impl AnalyzerRule for InsertLogs {
    fn name(&self) -> &str {
        "walkstore_insert_logs"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let LogicalPlan::Dml(mut insert) = plan else { return Ok(plan) };
        if source_as_provider(&insert.target).is_ok_and(|target| target.is::<WalkTable>()) {
            let marked = wait(async {
                let marked = mark_interleaved(&insert.input, &self.0.session).await?;
                Ok(if marked.is_some() && self.0.copied_log(&insert.input).await.is_some() {
                    marked
                } else {
                    None
                })
            })?;
            if let Some(query) = marked {
                insert.input = Arc::new(keep_order(query, &[])?);
            }
        }
        Ok(LogicalPlan::Dml(insert))
    }
}

impl LogColumns {
    /// The log under the names that a query gives its keys, if they still have types that keys may have.
    fn among(&self, query: &LogicalPlan) -> Option<LogKeys> {
        let schema = query.schema().as_arrow();
        let name = |columns: &[usize]| Some(schema.field(*columns.first()?).name().clone());
        let entity = name(&self.entity)?;
        let logs = [name(&self.time), None].map(|time| LogKeys { entity: entity.clone(), time });
        logs.into_iter().find(|log| log.check(schema).is_ok())
    }

    /// Whether a sort of a query's rows puts them in an order that the log could have.
    fn is_in_order(&self, query: &LogicalPlan, order: &[SortExpr]) -> bool {
        let keys = std::iter::once(&self.entity).chain(self.log.time.iter().map(|_| &self.time));
        order.iter().zip(keys).all(|(sort, key)| {
            let column = sort.expr.try_as_col().and_then(|name| query.schema().maybe_index_of_column(name));
            sort.asc && !sort.nulls_first && column.is_some_and(|column| key.contains(&column))
        })
    }
}

/// Whether a query reads the directory table at a location.
fn reads(query: &LogicalPlan, directory: &ListingTableUrl) -> Result<bool> {
    let is_it = |url: &ListingTableUrl| {
        url.object_store() == directory.object_store() && url.prefix() == directory.prefix()
    };
    query.exists(|step| {
        let LogicalPlan::TableScan(scan) = step else { return Ok(false) };
        let table = source_as_provider(&scan.source).ok().and_then(|table| WalkTable::behind(table.as_ref()));
        Ok(table.is_some_and(|table| table.location.urls.iter().any(is_it)))
    })
}

impl fmt::Debug for CopyLogs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CopyLogs").finish_non_exhaustive()
    }
}
