//! Keeps a folder readable: new files must fit the partitions and the types of those that are there.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::TaskContext;

use crate::WriteOptions;
use crate::error::{Error, Place};
use crate::file::column_near;
use crate::schema::{always_fits, combine, essence, same_kind};
use crate::table::folder::listing::Location;
use crate::table::folder::log::inherit;
use crate::table::folder::schema::stored_schema;
use crate::table::folder::store::{Files, StoredFile};

const MOST_TRIES: usize = 5;

/// A directory that files are about to be added to.
pub(super) struct TargetFolder {
    url: ListingTableUrl,
    files: Vec<StoredFile>,
}

impl TargetFolder {
    /// It fails if the files that are there have other `partitions` than the new ones.
    pub(super) async fn open(
        url: &ListingTableUrl,
        partitions: &[String],
        context: &TaskContext,
    ) -> Result<Self> {
        let mut tries = 1;
        loop {
            match Self::open_once(url, partitions, context).await {
                // A compaction may have removed a file since it was listed.
                Err(_) if tries < MOST_TRIES => tries += 1,
                opened => return opened,
            }
        }
    }

    async fn open_once(url: &ListingTableUrl, partitions: &[String], context: &TaskContext) -> Result<Self> {
        let config = context.session_config();
        let store = context.runtime_env().object_store(url)?;
        let (files, _) = Location::new(vec![url.clone()]).list_in(&store, config).await?;
        if let Some(first) = files.first()
            && !files.iter().any(|file| file.folder_columns().eq(partitions))
        {
            let theirs = layout(first.folder_columns());
            let ours = layout(partitions.iter());
            let cause =
                Error::invalid(format_args!("its files are {theirs}, but the new ones would be {ours}"));
            return Ok(Err(cause).at(|| url)?);
        }
        let objects = files.iter().map(|file| &file.object);
        Ok(Self {
            url: url.clone(),
            files: Files::of(config).open_all(config.options(), &store, objects).await?,
        })
    }

    /// The options, with the entity and the time that the folder's files have.
    pub(super) fn inherit(&self, options: &WriteOptions) -> Result<WriteOptions> {
        Ok(inherit(options, &self.files)?)
    }

    /// The schema to store rows of schema `own` with. Each column takes the type that the folder has for it.
    ///
    /// A table may declare a wider number than its old files hold, and new files then get that one.
    /// The numbers of a query must be of a type that the folder's can hold.
    pub(super) fn fit(&self, own: &Schema, has_table_types: bool) -> Result<SchemaRef> {
        let choose = |known: &DataType, own: &DataType| match has_table_types {
            true if always_fits(known, own) => Some(own.clone()),
            false if essence(own).is_numeric() => always_fits(own, known).then(|| known.clone()),
            _ => same_kind(own, known).then(|| known.clone()),
        };
        self.adopt(own, &choose)
    }

    /// Checks that files of a fitted schema still fit, as another writer may have been first.
    pub(super) fn check_again(&self, fitted: &Schema, options: &WriteOptions) -> Result<()> {
        self.inherit(options)?;
        let choose = |known: &DataType, own: &DataType| {
            (always_fits(known, own) || always_fits(own, known)).then(|| own.clone())
        };
        self.adopt(fitted, &choose).map(drop)
    }

    fn adopt(
        &self,
        own: &Schema,
        choose: &dyn Fn(&DataType, &DataType) -> Option<DataType>,
    ) -> Result<SchemaRef> {
        let known = stored_schema(&self.files)?;
        let adopt = |(position, field): (usize, &Arc<Field>)| {
            let Some((_, known)) = column_near(&known, position, field.name()) else {
                return Ok(field.clone());
            };
            let name = field.name();
            let own = field.data_type();
            let known = known.data_type();
            let adopted = combine(known, own, choose).ok_or_else(|| {
                Error::invalid(format_args!(
                    "column {name:?} is {known} there, and cannot take {own}; cast it, or give it another name"
                ))
            })?;
            let is_own = essence(&adopted) == essence(own);
            Ok(if is_own { field.clone() } else { Arc::new(Field::clone(field).with_data_type(adopted)) })
        };
        let fields =
            own.fields().iter().enumerate().map(adopt).collect::<crate::Result<Fields>>().at(|| &self.url)?;
        Ok(Arc::new(Schema::new_with_metadata(fields, own.metadata().clone())))
    }
}

fn layout<'a>(partitions: impl Iterator<Item = &'a String>) -> String {
    match Vec::from_iter(partitions.map(|name| format!("{name:?}"))).join(", ") {
        names if names.is_empty() => "not partitioned".to_owned(),
        names => format!("partitioned by {names}"),
    }
}
