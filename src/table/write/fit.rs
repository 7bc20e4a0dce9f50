//! Keeps a folder readable: new files must fit the partitions and the types of those that are there.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use object_store::ObjectStore;

use crate::error::{Error, Place};
use crate::file::column_near;
use crate::table::folder::listing::Location;
use crate::table::folder::schema::{always_fits, combine, essence, same_kind, stored_schema};
use crate::table::folder::store::Files;

/// A directory that files are about to be added to.
pub(super) struct Folder<'a> {
    pub(super) url: &'a ListingTableUrl,
    pub(super) store: &'a Arc<dyn ObjectStore>,
    /// The partition columns of the new files.
    pub(super) partitions: &'a [String],
    pub(super) context: &'a TaskContext,
}

impl Folder<'_> {
    /// The schema to store rows of schema `own` with. Each column takes the type that the folder has for it.
    ///
    /// A table may declare a wider number than its old files hold, and new files then get that one.
    /// The numbers of a query must be of a type that the folder's can hold.
    pub(super) async fn fit(&self, own: &Schema, has_table_types: bool) -> Result<SchemaRef> {
        let choose = |known: &DataType, own: &DataType| match has_table_types {
            true if always_fits(known, own) => Some(own.clone()),
            false if essence(own).is_numeric() => always_fits(own, known).then(|| known.clone()),
            _ => same_kind(own, known).then(|| known.clone()),
        };
        self.adopt(own, &choose).await
    }

    /// Checks that files of a fitted schema still fit, as another writer may have been first.
    pub(super) async fn check_again(&self, fitted: &Schema) -> Result<()> {
        let choose = |known: &DataType, own: &DataType| {
            (always_fits(known, own) || always_fits(own, known)).then(|| own.clone())
        };
        self.adopt(fitted, &choose).await.map(drop)
    }

    async fn adopt(
        &self,
        own: &Schema,
        choose: &(dyn Fn(&DataType, &DataType) -> Option<DataType> + Sync),
    ) -> Result<SchemaRef> {
        let known = self.schema().await?;
        let adopt = |(position, field): (usize, &Arc<Field>)| {
            let Some((_, known)) = column_near(&known, position, field.name()) else {
                return Ok(field.clone());
            };
            let (name, own, known) = (field.name(), field.data_type(), known.data_type());
            let adopted = combine(known, own, choose).ok_or_else(|| {
                Error::invalid(format_args!(
                    "column {name:?} is {known} there, and cannot take {own}; cast it, or give it another name"
                ))
            })?;
            let is_own = essence(&adopted) == essence(own);
            Ok(if is_own { field.clone() } else { Arc::new(Field::clone(field).with_data_type(adopted)) })
        };
        let fields =
            own.fields().iter().enumerate().map(adopt).collect::<crate::Result<Fields>>().at(|| self.url)?;
        Ok(Arc::new(Schema::new_with_metadata(fields, own.metadata().clone())))
    }

    /// The columns that the folder's files hold. It fails if they are partitioned in another way than the new ones.
    async fn schema(&self) -> Result<Schema> {
        let config = self.context.session_config();
        let files =
            Location::new(vec![self.url.clone()]).list_in(self.store.as_ref(), config.options()).await?;
        if let Some(first) = files.first()
            && !files.iter().any(|file| file.folder_columns().eq(self.partitions))
        {
            let (theirs, ours) = (layout(first.folder_columns()), layout(self.partitions.iter()));
            let cause =
                Error::invalid(format_args!("its files are {theirs}, but the new ones would be {ours}"));
            return Ok(Err(cause).at(|| self.url)?);
        }
        let objects = files.iter().map(|file| &file.object);
        Ok(stored_schema(&Files::of(config).open_all(config.options(), self.store, objects).await?)?)
    }
}

fn layout<'a>(partitions: impl Iterator<Item = &'a String>) -> String {
    match Vec::from_iter(partitions.map(|name| format!("{name:?}"))).join(", ") {
        names if names.is_empty() => "not partitioned".to_owned(),
        names => format!("partitioned by {names}"),
    }
}
