//! Where a table's files are.
//!
//! DataFusion's own listing is cached until the session writes to the table, and is unordered. Row
//! numbers need a fixed order and other processes may append, so every query lists afresh.

use std::sync::Arc;

use arrow::datatypes::{Field, Fields};
use datafusion::catalog::Session;
use datafusion::common::{plan_datafusion_err, plan_err};
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::Result;
use object_store::ObjectStore;

use super::listing::parse_url;
use super::pins::pinned;
use super::snapshot::Snapshot;
use super::store::{Files, TableStore};
use super::table_file::TableFile;

#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub(crate) urls: Vec<ListingTableUrl>,
    /// The columns that every file's folders must name.
    pub(crate) partitions: Fields,
    /// What is there, if it is not to be listed again.
    pub(crate) fixed: Option<Arc<Snapshot>>,
}

impl Location {
    pub(crate) fn new(urls: Vec<ListingTableUrl>) -> Self {
        Self { urls, partitions: Fields::empty(), fixed: None }
    }

    pub(crate) fn parse(locations: &[impl AsRef<str>]) -> Result<Self> {
        let urls =
            locations.iter().map(|location| parse_url(location.as_ref())).collect::<Result<Vec<_>>>()?;
        match urls.first() {
            Some(first) if urls.iter().all(|url| url.object_store() == first.object_store()) => {
                Ok(Self::new(urls))
            }
            _ => plan_err!("a table needs one or more locations, all in the same object store"),
        }
    }

    /// The directory of this name, whether or not that ends in `/`.
    pub(crate) fn directory(name: &str) -> Result<Self> {
        let parsed = Self::parse(&[format!("{}/", name.trim_end_matches('/'))])?;
        if parsed.has_glob() {
            return plan_err!("{name}: it is a pattern, not a directory");
        }
        Ok(parsed)
    }

    pub(crate) fn object_store(&self, session: &dyn Session) -> Result<Arc<dyn ObjectStore>> {
        session.runtime_env().object_store(&self.urls[0])
    }

    /// Its store, with the session's cache.
    pub(crate) fn store(&self, session: &dyn Session) -> Result<TableStore> {
        Ok(TableStore::new(self.object_store(session)?, Files::of(session.config()), session.config()))
    }

    pub(crate) fn has_glob(&self) -> bool {
        self.urls.iter().any(|url| url.get_glob().is_some())
    }

    /// What is there now, or was there when the query that is being planned first asked.
    pub(crate) async fn snapshot(&self, session: &dyn Session) -> Result<Arc<Snapshot>> {
        if let Some(snapshot) = &self.fixed {
            return Ok(Arc::clone(snapshot));
        }
        let store = self.store(session)?;
        let mut snapshots = Vec::new();
        for url in &self.urls {
            snapshots.push(pinned(url, Snapshot::take(&store, url)).await?);
        }
        Ok(Snapshot::union(snapshots))
    }

    /// The files of its snapshot, whose folders' values have the types of its partition columns.
    pub(crate) fn files(&self, snapshot: &Snapshot) -> Result<Vec<TableFile>> {
        snapshot.files.iter().cloned().map(|file| self.typed(file)).collect()
    }

    /// The files of any format at its first URL, in order. A glob also takes in what it would in DataFusion.
    #[cfg(feature = "cli")]
    pub(crate) async fn list_any_format(&self, store: &dyn ObjectStore) -> Result<Vec<TableFile>> {
        use super::listing::{folder_values, list_all, named_file, reaches};

        let url = &self.urls[0];
        let objects = match named_file(store, url).await? {
            Some(object) => vec![object],
            None => {
                let mut objects = list_all(store, url.prefix()).await?;
                objects.retain(|object| {
                    reaches(url, &object.location, false) || url.contains(&object.location, true)
                });
                objects
            }
        };
        let mut files = Vec::from_iter(objects.into_iter().map(|object| {
            let folders = folder_values(url, &object.location);
            TableFile::new(object, folders)
        }));
        files.sort_by_cached_key(TableFile::table_order);
        Ok(files)
    }

    fn typed(&self, mut file: TableFile) -> Result<TableFile> {
        let path = &file.object.location;
        for (name, value) in &mut file.folders {
            if let Some((_, field)) = self.partitions.find(name) {
                *value = value.cast_to(field.data_type()).map_err(|error| error.context(path.as_ref()))?;
            }
        }
        let unnamed = |field: &&Arc<Field>| file.folder_value(field.name()).is_none();
        match self.partitions.iter().find(unnamed) {
            Some(field) => Err(plan_datafusion_err!(
                "{} is in no folder for the partition column {:?}",
                file.path(),
                field.name()
            )),
            None => Ok(file),
        }
    }
}
