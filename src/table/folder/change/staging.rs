//! The hidden folder in which a writer finishes its files.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::error::Result;
use object_store::local::LocalFileSystem;
use object_store::path::Path;

use super::{Directory, NewFile, Origin};
use crate::Reader;
use crate::error::Place;
use crate::file::{AtomicFile, HiddenFolder, create_directories};
use crate::table::folder::names::part_name;
use crate::table::folder::outline::Outline;

/// It is made with its first file, and removed with all that it holds when it is dropped.
#[derive(Debug)]
pub(crate) struct Staging {
    /// A local table's own directory, so that a file can be named without being copied.
    parent: PathBuf,
    folder: Mutex<Option<HiddenFolder>>,
}

impl Staging {
    pub(crate) fn new(directory: &Directory) -> Result<Arc<Self>> {
        let parent = if directory.store.is_local {
            local_folder(directory.url.prefix())?
        } else {
            std::env::temp_dir()
        };
        Ok(Arc::new(Self { parent, folder: Mutex::default() }))
    }

    pub(crate) fn start_file(&self) -> crate::Result<AtomicFile> {
        let mut folder = self.folder.lock().unwrap_or_else(PoisonError::into_inner);
        let folder = match &mut *folder {
            Some(folder) => folder,
            None => {
                let made = create_directories(&self.parent).and_then(|()| HiddenFolder::create(&self.parent));
                folder.insert(made.at(|| self.parent.display())?)
            }
        };
        AtomicFile::create(&folder.path().join(part_name(0)), true)
    }

    /// Describes a complete file that is bound for a folder.
    pub(crate) async fn finish_file(
        self: &Arc<Self>,
        file: AtomicFile,
        folder: Path,
        origin: Origin,
    ) -> Result<NewFile> {
        let contents = file.into_contents()?;
        let reader = Reader::open(&contents)?;
        let outline = Outline::with_bounds(&reader.handle).await?;
        Ok(NewFile { contents, _staging: Arc::clone(self), bytes: reader.bytes(), outline, folder, origin })
    }
}

/// Where a folder of the local store is.
pub(super) fn local_folder(folder: &Path) -> Result<PathBuf> {
    // The store gives the paths only of files.
    let mut path = LocalFileSystem::new().path_to_filesystem(&folder.clone().join(part_name(0)))?;
    path.pop();
    Ok(path)
}
