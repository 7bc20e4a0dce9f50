//! Finds the files of a table, and puts them in table order.
//!
//! DataFusion's own listing is cached until the session writes to the table, and is unordered. Row
//! numbers need a fixed order and other processes may append, so every scan lists afresh.

use std::sync::Arc;

use arrow::datatypes::Fields;
use datafusion::catalog::Session;
use datafusion::common::{ScalarValue, plan_datafusion_err};
use datafusion::datasource::listing::helpers::parse_partitions_for_path;
use datafusion::datasource::listing::{ListingTableUrl, PartitionedFile};
use datafusion::error::Result;
use futures::{TryStreamExt, future};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

pub(crate) const EXTENSION: &str = "walk";
/// What a directory name holds for a partition whose value is NULL.
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";
const PART_DIGITS: usize = 10;

/// The name of the file that the `number`th append adds to a directory.
pub(crate) fn part_name(number: u64) -> String {
    format!("part-{number:0PART_DIGITS$}.{EXTENSION}")
}

/// Undoes [`part_name`].
pub(crate) fn part_number(name: &str) -> Option<u64> {
    let digits = name.strip_prefix("part-")?.strip_suffix(EXTENSION)?.strip_suffix('.')?;
    digits.parse().ok().filter(|&number| part_name(number) == name)
}

pub(crate) fn has_extension(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| extension.eq_ignore_ascii_case(EXTENSION))
}

/// Where a table's files are.
#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub(crate) urls: Vec<ListingTableUrl>,
    /// The columns that directory names hold, as in `day=3/`.
    pub(crate) partitions: Fields,
    /// The files, if they are not to be listed again.
    pub(crate) fixed: Option<Arc<[PartitionedFile]>>,
}

impl Location {
    pub(crate) fn parse(locations: &[impl AsRef<str>]) -> Result<Self> {
        let urls =
            locations.iter().map(|location| parse_url(location.as_ref())).collect::<Result<Vec<_>>>()?;
        match urls.first() {
            Some(first) if urls.iter().all(|url| url.object_store() == first.object_store()) => {
                Ok(Self { urls, partitions: Fields::empty(), fixed: None })
            }
            _ => {
                Err(plan_datafusion_err!("a table needs one or more locations, all in the same object store"))
            }
        }
    }

    pub(crate) fn store(&self, session: &dyn Session) -> Result<Arc<dyn ObjectStore>> {
        session.runtime_env().object_store(&self.urls[0])
    }

    /// The table's files in order, with their partition values.
    pub(crate) async fn list(&self, session: &dyn Session) -> Result<Vec<PartitionedFile>> {
        if let Some(files) = &self.fixed {
            return Ok(files.to_vec());
        }
        let mut files = Vec::new();
        for url in &self.urls {
            for object in list(session, self.store(session)?.as_ref(), url).await? {
                let values = self.partition_values(url, &object.location)?;
                files.push(PartitionedFile::new_from_meta(object).with_partition_values(values));
            }
        }
        Ok(files)
    }

    /// The partition columns that the path of a file names.
    pub(crate) fn partition_names(&self, file: &Path) -> Vec<String> {
        let mut segments: Vec<&str> =
            self.urls.iter().find_map(|url| url.strip_prefix(file)).into_iter().flatten().collect();
        segments.pop();
        segments.into_iter().map_while(|segment| Some(segment.split_once('=')?.0.to_owned())).collect()
    }

    fn partition_values(&self, url: &ListingTableUrl, file: &Path) -> Result<Vec<ScalarValue>> {
        let names = || self.partitions.iter().map(|field| field.name().as_str());
        let values = parse_partitions_for_path(url, file, names())
            .filter(|values| values.len() == self.partitions.len());
        let values = values.ok_or_else(|| {
            plan_datafusion_err!(
                "{file} is not in a directory for each partition column: {}",
                names().collect::<Vec<_>>().join(", ")
            )
        })?;
        let values = values.into_iter().zip(&self.partitions).map(|(value, field)| match value.as_ref() {
            NULL_PARTITION => ScalarValue::try_new_null(field.data_type()),
            _ => ScalarValue::try_from_string(value.into_owned(), field.data_type())
                .map_err(|error| error.context(file.as_ref())),
        });
        values.collect()
    }
}

/// Parses a path, URL or glob. The name of an existing file is never taken for a glob.
fn parse_url(location: &str) -> Result<ListingTableUrl> {
    let path = std::path::Path::new(location);
    let literal = (location.contains(['*', '?', '[']) && path.exists())
        .then(|| std::path::absolute(path).ok())
        .flatten();
    let url = literal.and_then(|path| {
        if path.is_dir() { url::Url::from_directory_path(path) } else { url::Url::from_file_path(path) }.ok()
    });
    if let Some(url) = url {
        return ListingTableUrl::try_new(url, None);
    }
    // DataFusion expands globs only in local paths.
    match location.rsplit_once('/').filter(|(_, name)| location.contains("://") && name.contains('*')) {
        Some((directory, glob)) => ListingTableUrl::parse(format!("{directory}/"))?.with_glob(glob),
        None => ListingTableUrl::parse(location),
    }
}

async fn list(
    session: &dyn Session,
    store: &dyn ObjectStore,
    url: &ListingTableUrl,
) -> Result<Vec<ObjectMeta>> {
    if !url.is_collection() {
        match store.head(url.prefix()).await {
            Err(object_store::Error::NotFound { .. }) => {}
            found => return Ok(vec![found?]),
        }
    }
    let ignore_subdirectories = session.config_options().execution.listing_table_ignore_subdirectory;
    let belongs = |object: &ObjectMeta| {
        let name = object.location.filename().unwrap_or_default();
        has_extension(name) && !name.starts_with('.') && url.contains(&object.location, ignore_subdirectories)
    };
    let listed = store.list(Some(url.prefix())).try_filter(|object| future::ready(belongs(object)));
    let mut objects: Vec<ObjectMeta> = listed.try_collect().await?;
    // Appended files come after all others, whatever those are called, so that old rows keep their numbers.
    objects.sort_by_cached_key(|object| {
        let (directory, name) =
            object.location.as_ref().rsplit_once('/').unwrap_or(("", object.location.as_ref()));
        (directory.to_owned(), part_number(name), name.to_owned())
    });
    Ok(objects)
}
