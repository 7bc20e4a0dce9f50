//! The hidden files and folders of writers. Each is locked while its writer lives, which tells those of killed ones.

#[cfg(feature = "datafusion")]
use std::fs;
use std::fs::File;
use std::io;
use std::path::Path;

use tempfile::{Builder, TempPath};

/// How their names start.
pub(crate) const HIDDEN_PREFIX: &str = ".walkstore-";

fn builder() -> Builder<'static, 'static> {
    let mut builder = Builder::new();
    builder.prefix(HIDDEN_PREFIX).rand_bytes(16).suffix(".tmp");
    builder
}

/// Locks what has just been made, and says whether it is still there. It looked abandoned until now.
fn claim(opened: &File, path: &Path) -> bool {
    // Where there are no locks, nobody takes it for abandoned either.
    opened.lock().is_err() || path.exists()
}

/// A new file in a folder, which is locked while it stays open.
pub(super) fn hidden_file(folder: &Path) -> io::Result<(File, TempPath)> {
    loop {
        // Opened here, and not by `tempfile`, to have the permissions of any other new file.
        let open = |path: &Path| File::options().write(true).create_new(true).open(path);
        let (file, path) = builder().make_in(folder, open)?.into_parts();
        if claim(&file, &path) {
            return Ok((file, path));
        }
    }
}

/// One lock for any number of files. It is removed with them when it is dropped.
#[cfg(feature = "datafusion")]
#[derive(Debug)]
pub(crate) struct HiddenFolder {
    folder: tempfile::TempDir,
    /// Only Unix can open a folder as a file.
    _lock: Option<File>,
}

#[cfg(feature = "datafusion")]
impl HiddenFolder {
    pub(crate) fn create(parent: &Path) -> io::Result<Self> {
        loop {
            let folder = builder().tempdir_in(parent)?;
            let lock = File::open(folder.path()).ok();
            if lock.as_ref().map_or_else(|| folder.path().exists(), |lock| claim(lock, folder.path())) {
                return Ok(Self { folder, _lock: lock });
            }
        }
    }

    pub(crate) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// Removes a hidden file or folder if its writer has died, and says whether it did.
#[cfg(feature = "datafusion")]
pub(crate) fn remove_if_abandoned(path: &Path) -> io::Result<bool> {
    let Some(_lock) = File::open(path).ok().filter(|opened| opened.try_lock().is_ok()) else {
        return Ok(false);
    };
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        removed => removed.map(|()| true),
    }
}

/// The same for all that lie in a folder.
#[cfg(feature = "datafusion")]
pub(crate) fn remove_abandoned_in(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(|name| name.starts_with(HIDDEN_PREFIX)) {
            remove_if_abandoned(&entry.path())?;
        }
    }
    Ok(())
}
