//! What the commands do with the table at a location.

use std::io::Write;
use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, AsArray, RecordBatch};
use arrow::datatypes::{Int64Type, SchemaRef, UInt64Type};
use datafusion::catalog::TableProvider;
use datafusion::common::Column;
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident, lit};

use super::stream::streaming_table;
use super::{Batches, Engine, stores};
use crate::error::{Error, Place, Result};
use crate::file::{Fetch, column_index};
use crate::table::{
    self, AppendOptions, CompactOptions, Compacted, Leftover, Location, Metrics, StoreFetch, TableReport,
    WalkTable, until_not_overtaken,
};
use crate::{Reader, WriteOptions};

const ROW: &str = "__walkstore_row";

impl Engine {
    /// Merges the files of each partition of a directory table into one.
    pub fn compact(&self, directory: &str, options: &CompactOptions) -> Result<Compacted> {
        Ok(self.block_on(table::compact(&self.context().state(), directory, options))?)
    }

    /// What a directory table is made of, unless the location is one file.
    pub fn report(&self, location: &str) -> Result<Option<TableReport>> {
        if std::path::Path::new(location).is_file() {
            return Ok(None);
        }
        Ok(self.block_on(table::report(&self.context().state(), location))?)
    }

    /// Checks the commits of a directory table, and returns the files that hold none of its rows.
    pub fn check_commits(&self, directory: &str) -> Result<Vec<Leftover>> {
        Ok(self.block_on(table::check_commits(&self.context().state(), directory))?)
    }

    /// Whether an append to a directory has had an id.
    pub fn has_had_id(&self, directory: &str, id: &str) -> Result<bool> {
        let session = self.context().state();
        let location = Location::directory(directory)?;
        let folder = location.urls[0].prefix().as_ref();
        let look = || async { location.snapshot(&session).await?.has_id(folder, id).await };
        Ok(self.block_on(until_not_overtaken(look))?)
    }

    /// Opens one `.walk` file, which may be the only one of a directory.
    pub fn reader(&self, location: &str) -> Result<Reader> {
        if !Self::is_url(location) && !std::path::Path::new(location).is_dir() {
            return Reader::open(location);
        }
        let mut readers = self.open_each(location)?;
        let only = readers.next().filter(|_| readers.next().is_none());
        only.unwrap_or_else(|| Err(Error::invalid("it is not one file")).at(|| location))
    }

    /// Opens each file of a table in turn, so that a damaged file does not hide the others.
    pub fn open_each(&self, location: &str) -> Result<Box<dyn Iterator<Item = Result<Reader>>>> {
        if std::path::Path::new(location).is_file() {
            return Ok(Box::new(std::iter::once(Reader::open(location))));
        }
        let session = self.context().state();
        let parsed = Location::parse(&[location])?;
        let store = parsed.object_store(&session)?;
        let snapshot = self.block_on(parsed.snapshot(&session)).at(|| location)?;
        if snapshot.is_vacant() {
            return Err(Error::invalid("no .walk file is there")).at(|| location);
        }
        let root =
            if Self::is_url(location) { parsed.urls[0].object_store().to_string() } else { "/".to_owned() };
        Ok(Box::new(snapshot.files.clone().into_iter().map(move |file| {
            let name = format!("{root}{}", file.object.location);
            let bytes = file.object.size;
            let fetch = StoreFetch::new(Arc::clone(&store), file.object, Metrics::default());
            Reader::from_reads(name, bytes, move |ranges| Self::runtime().block_on(fetch.fetch(ranges)))
        })))
    }

    /// The table at a location, with the types that its files store.
    pub fn stored_table(&self, location: &str) -> Result<WalkTable> {
        let mut session = self.context().state();
        session.config_mut().options_mut().set("walk.strings", "stored")?;
        Ok(self.block_on(WalkTable::open(&session, location))?)
    }

    /// Whether a location holds a file, or a directory table.
    pub fn exists(&self, location: &str) -> Result<bool> {
        let snapshot = self.block_on(Location::parse(&[location])?.snapshot(&self.context().state()));
        Ok(!snapshot.at(|| location)?.is_vacant())
    }

    /// Whether a file at `file` would be part of the directory table or glob at `table`.
    pub fn would_list(table: &str, file: &str) -> bool {
        let (Ok(table), Ok(file)) = (Location::parse(&[table]), Location::parse(&[file])) else {
            return false;
        };
        let table = &table.urls[0];
        let file = &file.urls[0];
        table.is_collection()
            && table.object_store() == file.object_store()
            && table::holds(table, file.prefix(), false)
    }

    /// Some columns of the rows of a table that pass a filter, in table order.
    pub(crate) fn read_in_order(
        &self,
        table: &WalkTable,
        columns: &[usize],
        filter: Option<Expr>,
    ) -> Result<Batches> {
        let source = datafusion::datasource::provider_as_source(Arc::new(table.clone()));
        let scan = LogicalPlanBuilder::scan_with_filters(
            "table",
            source,
            Some(columns.to_vec()),
            Vec::from_iter(filter),
        )?;
        let session = self.context().state();
        self.run(self.block_on(session.query_planner().create_physical_plan(&scan.build()?, &session))?)
    }

    /// The values of one column in some rows of a file or a directory, as arrays that follow each other.
    pub fn take(&self, location: &str, column: &str, rows: &[usize]) -> Result<Vec<ArrayRef>> {
        if !Self::is_url(location) && !std::path::Path::new(location).is_dir() {
            return Ok(vec![Reader::open(location)?.take(column, rows)?]);
        }
        let table = self.stored_table(location)?;
        let position = column_index(&table.schema(), column).at(|| location)?;
        let columns = [position, table.schema().fields().len()];
        let table = table.with_row_id(ROW)?;
        let numbers = rows.iter().map(|&row| lit(i64::try_from(row).unwrap_or(i64::MAX)));
        let filter = Expr::Column(Column::new_unqualified(ROW)).in_list(numbers.collect(), false);
        let batches =
            self.read_in_order(&table, &columns, Some(filter))?.collect::<Result<Vec<RecordBatch>>>()?;
        let find = |row: usize| {
            batches.iter().find_map(|batch| {
                let numbers = batch.column(1).as_primitive::<Int64Type>().values();
                Some(batch.column(0).slice(numbers.binary_search(&i64::try_from(row).ok()?).ok()?, 1))
            })
        };
        let past_the_end = |row| {
            let rows = self.block_on(table.contents(&self.context().state()))?.rows();
            Err(Error::past_the_end(row, rows)).at(|| location)
        };
        rows.iter().map(|&row| find(row).map_or_else(|| past_the_end(row), Ok)).collect()
    }

    /// Copies an object into `sink`, and returns its size.
    pub(crate) fn download(&self, url: &str, sink: &mut impl Write) -> Result<u64> {
        let url = ListingTableUrl::parse(url)?;
        let store = self.context().runtime_env().object_store(&url)?;
        self.block_on(stores::download(store.as_ref(), url.prefix(), sink))
    }

    /// Writes batches as SQL's `COPY` does: over a file, or as new files in a directory. Returns the rows written.
    pub fn copy(
        &self,
        schema: SchemaRef,
        batches: Batches,
        location: &str,
        options: &WriteOptions,
        append: &AppendOptions,
    ) -> Result<u64> {
        let ctx = self.context();
        let batches = Mutex::new(Some(batches));
        let once = move |_: &TaskContext| {
            let spent =
                || Box::new(std::iter::once(Err(Error::invalid("the rows cannot be read twice")))) as Batches;
            batches.lock().ok().and_then(|mut batches| batches.take()).unwrap_or_else(spent)
        };
        let order = options.sorted_by.iter().map(|key| ident(key).sort(true, false)).collect();
        let input = ctx
            .read_table(Arc::new(streaming_table(schema, once)?.with_sort_order(order)))?
            .into_unoptimized_plan();

        let parsed = Location::parse(&[location])?;
        table::refuse_glob(&parsed.urls[0])?;
        let partitions = self.block_on(parsed.snapshot(&ctx.state()))?.partition_names();
        for name in &partitions {
            column_index(input.schema().as_arrow(), name)
                .at(|| format!("{location} is partitioned by {name:?}"))?;
        }
        let format = ctx.state().get_file_format_factory("walk").expect("the format is registered");
        let settings = table::options_of(options, append);
        let plan = LogicalPlanBuilder::copy_to(
            input,
            parsed.urls[0].to_string(),
            format_as_file_type(format),
            settings,
            partitions,
        )?;
        let counts =
            self.block_on(async { ctx.execute_logical_plan(plan.build()?).await?.collect().await })?;
        Ok(counts.iter().flat_map(|batch| batch.column(0).as_primitive::<UInt64Type>().values()).sum())
    }
}
