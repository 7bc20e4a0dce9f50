//! One of a table's files, and its place among the others.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use object_store::ObjectMeta;
use object_store::path::Path;

use super::arrival::FileArrival;
use super::names::{directory_of, merged_generation, name_of, part_number};
use super::outline::Outline;
use super::partitions::rank;

/// One version of a file.
#[derive(Clone, Debug)]
pub(crate) struct TableFile {
    pub(crate) object: ObjectMeta,
    /// The columns that its folders name, and their values. Those of partition columns have the column's type,
    /// and any others are text.
    pub(crate) folders: Vec<(String, ScalarValue)>,
    pub(crate) place: FilePlace,
    /// What a commit has recorded of it.
    pub(crate) recorded: Option<Arc<Outline>>,
}

/// Where a file's rows come among those of its table. A file that is rewritten passes it on.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) struct FilePlace {
    pub(crate) arrival: FileArrival,
    /// The name that it sorts by, unless that is its own.
    pub(crate) sorts_as: Option<String>,
}

impl TableFile {
    /// A file that no commit knows.
    pub(crate) fn new(object: ObjectMeta, folders: Vec<(String, ScalarValue)>) -> Self {
        Self { object, folders, place: FilePlace::default(), recorded: None }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.object.location
    }

    pub(crate) fn folder_value(&self, column: &str) -> Option<&ScalarValue> {
        self.folders.iter().rfind(|(name, _)| name == column).map(|(_, value)| value)
    }

    pub(crate) fn folder_columns(&self) -> impl Iterator<Item = &String> {
        self.folders.iter().map(|(name, _)| name)
    }

    pub(crate) fn sort_name(&self) -> &str {
        self.place.sorts_as.as_deref().unwrap_or(name_of(self.path()))
    }

    /// Where it comes in its table. Merged files come before all others in their folder and appended files after
    /// them, whatever those are called, so that old rows keep their numbers.
    pub(crate) fn table_order(&self) -> impl Ord + use<> {
        let directory = directory_of(self.path());
        let folders: Vec<_> = directory.split_terminator('/').map(rank).collect();
        let name = self.sort_name();
        let appended = part_number(name).map(|number| (self.place.arrival.commit, number));
        let names = [name, name_of(self.path())].map(str::to_owned);
        (folders, directory.to_owned(), merged_generation(name).is_none(), appended, names)
    }
}

/// The columns that the folders of all these files name.
pub(crate) fn partition_names(files: &[TableFile]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for name in files.first().into_iter().flat_map(TableFile::folder_columns) {
        if !names.contains(name) && files.iter().all(|file| file.folder_value(name).is_some()) {
            names.push(name.clone());
        }
    }
    names
}

/// A file and its outline, from a commit or from its footer.
#[derive(Clone, Debug)]
pub(crate) struct OutlinedFile {
    pub(crate) file: TableFile,
    pub(crate) outline: Arc<Outline>,
    /// What errors call it.
    pub(crate) name: String,
}
