//! Finds, reads, creates and deletes the numbered commits of one table.

use std::borrow::Cow;
use std::io::{self, Write};
use std::sync::Arc;

use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{Attribute, ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};

use super::commit::Commit;
use crate::error::{Error, Place};
use crate::file::{AtomicFile, create_directories};
use crate::table::folder::arrival::LAST_COMMIT;
use crate::table::folder::blocking::blocking;
use crate::table::folder::listing::{if_found, list_all};
use crate::table::folder::names::{directory_of, enclosing_tables, joined, name_of, relative};
use crate::table::folder::overtaken::{overtaken, until_not_overtaken};
use crate::table::folder::store::TableStore;

const FOLDER: &str = "_commits";
/// A parsed commit takes about this many times its stored size.
const MEMORY_PER_BYTE: usize = 6;
/// The metadata by which an upload is known as a writer's own.
pub(crate) const STAMP: Attribute = Attribute::Metadata(Cow::Borrowed("walkstore_stamp"));

fn commit_name(number: u64) -> String {
    format!("{number:010}.commit")
}

fn commit_number(path: &Path) -> Option<u64> {
    let number = name_of(path).strip_suffix(".commit")?.parse().ok()?;
    (number < LAST_COMMIT && commit_name(number) == name_of(path)).then_some(number)
}

/// The directory of the table that a file is a commit of.
pub(crate) fn root_of_commit(path: &Path) -> Option<&str> {
    commit_number(path)?;
    let root = directory_of(path).strip_suffix(FOLDER)?;
    if root.is_empty() { Some(root) } else { root.strip_suffix('/') }
}

/// The newest commit of a log.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    pub(crate) log: CommitLog,
    pub(crate) number: u64,
    pub(crate) commit: Arc<Commit>,
    /// What errors call it.
    pub(crate) name: String,
}

impl Head {
    /// The table's directory.
    pub(crate) fn root(&self) -> &str {
        self.log.root.as_ref()
    }

    pub(crate) fn path_of(&self, relative: &str) -> Result<Path> {
        Ok(joined(self.root(), relative).at(|| &self.name)?)
    }

    pub(crate) fn relative<'a>(&self, path: &'a Path) -> Option<&'a str> {
        relative(self.root(), path.as_ref())
    }

    /// The [`STAMP`] of an upload to this path. A copy of it that is made by hand, elsewhere, has the wrong one.
    pub(crate) fn stamp_of(&self, path: &Path) -> String {
        format!("{:016x}{:08x}", self.commit.stamp, crc32fast::hash(path.as_ref().as_bytes()))
    }
}

/// Of some heads that ascend by their roots, that of the log which a folder's files belong to.
pub(crate) fn nearest_head<'a>(heads: &'a [Head], folder: &str) -> Option<&'a Head> {
    enclosing_tables(folder)
        .find_map(|root| Some(&heads[heads.binary_search_by_key(&root, Head::root).ok()?]))
}

#[derive(Clone, Debug)]
pub(crate) struct CommitLog {
    pub(super) store: TableStore,
    pub(crate) root: Path,
    pub(super) folder: Path,
}

impl CommitLog {
    /// The log that the table in a directory has, or will have.
    pub(crate) fn new(store: &TableStore, root: &str) -> Result<Self> {
        Ok(Self { store: store.clone(), root: joined(root, "")?, folder: joined(root, FOLDER)? })
    }

    pub(super) async fn list(&self) -> Result<Vec<ObjectMeta>> {
        Ok(list_all(self.store.objects.as_ref(), &self.folder).await?)
    }

    async fn newest(&self) -> Result<Option<(u64, ObjectMeta)>> {
        let commits = self.list().await?.into_iter();
        let commits = commits.filter_map(|object| Some((commit_number(&object.location)?, object)));
        Ok(commits.max_by_key(|&(number, _)| number))
    }

    pub(crate) async fn newest_number(&self) -> Result<Option<u64>> {
        Ok(self.newest().await?.map(|(number, _)| number))
    }

    pub(crate) async fn head(&self) -> Result<Option<Head>> {
        until_not_overtaken(|| async {
            let Some((number, object)) = self.newest().await? else { return Ok(None) };
            let name = self.store.name(&object.location);
            let parse = async {
                let bytes = self.read(&object.location).await?;
                let memory_bytes = MEMORY_PER_BYTE * bytes.len();
                Ok((Commit::from_bytes(bytes).at(|| &name)?, memory_bytes))
            };
            let commit = self.store.files.parsed(&self.store.objects, &object, parse).await?;
            Ok(Some(Head { log: self.clone(), number, commit, name }))
        })
        .await
    }

    pub(super) async fn read(&self, path: &Path) -> Result<bytes::Bytes> {
        let read = async { self.store.objects.get(path).await?.bytes().await };
        Ok(if_found(read.await)?
            .ok_or_else(|| overtaken(format_args!("{} is gone", self.store.name(path))))?)
    }

    /// Tries to add a commit, and returns it if it is then the newest.
    ///
    /// Otherwise it may still have taken effect, as it may after an error: a store can carry out a request and lose the
    /// answer. Or it may have had none though its file was made, as a slow writer can win a number that tidying has
    /// freed. Only the newest commit can tell.
    pub(crate) async fn add(&self, number: u64, commit: Commit) -> Result<Option<Head>> {
        if number >= LAST_COMMIT {
            return Err(Error::limit("the table has had the most commits that it can; pack it anew").into());
        }
        let path = self.folder.clone().join(commit_name(number));
        let is_newest =
            self.create(&path, commit.to_bytes()).await? && self.newest_number().await? == Some(number);
        let name = self.store.name(&path);
        Ok(is_newest.then(|| Head { log: self.clone(), number, commit: Arc::new(commit), name }))
    }

    /// Makes a file, unless its name is taken.
    pub(super) async fn create(&self, path: &Path, bytes: Vec<u8>) -> Result<bool> {
        if !self.store.is_local {
            return match self.store.objects.put_opts(path, bytes.into(), PutMode::Create.into()).await {
                Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
                made => Ok(made.map(|_| true)?),
            };
        }
        // `object_store` does not sync local files.
        let path = LocalFileSystem::new().path_to_filesystem(path)?;
        let write = move || {
            path.parent().map_or(Ok(()), create_directories).at(|| path.display())?;
            let mut file = AtomicFile::create(&path, false)?;
            file.write_all(&bytes).at(|| path.display())?;
            file.commit()
        };
        match blocking(write).await? {
            Err(error) if error.io_kind() == Some(io::ErrorKind::AlreadyExists) => Ok(false),
            made => Ok(made.map(|()| true)?),
        }
    }
}

impl Head {
    /// Deletes the older commits, but for the last few, and the files of ids that it has no use for.
    pub(crate) async fn tidy(&self, kept_commits: u64) -> Result<()> {
        let is_spent = |path: &Path| match commit_number(path) {
            Some(number) => number + kept_commits < self.number,
            None => self.has_outlived_ids(path),
        };
        for object in self.log.list().await?.iter().filter(|object| is_spent(&object.location)) {
            if_found(self.log.store.objects.delete(&object.location).await)?;
        }
        Ok(())
    }
}
