//! A file that appears under its name only once it is complete and synced.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::hidden::hidden_file;
use crate::error::{Place, Result};

/// Writes to a hidden file beside the destination. Dropping it without a commit removes that file.
#[derive(Debug)]
pub struct AtomicFile {
    /// It is `None` while the hidden file is closed.
    file: Option<BufWriter<File>>,
    hidden: TempPath,
    path: PathBuf,
    overwrite: bool,
}

impl AtomicFile {
    /// Starts the file. Unless `overwrite` is set, it fails now or at the commit if `path` exists.
    pub fn create(path: &Path, overwrite: bool) -> Result<Self> {
        let create = || {
            if path.is_dir() {
                return Err(io::Error::new(io::ErrorKind::IsADirectory, "it is a directory"));
            }
            // A device or a pipe would be replaced by a file, not written to.
            if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
                return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
            }
            if !overwrite && path.symlink_metadata().is_ok() {
                return Err(io::Error::new(io::ErrorKind::AlreadyExists, "it already exists"));
            }
            hidden_file(directory(path))
        };
        let (file, hidden) = create().at(|| path.display())?;
        Ok(Self { file: Some(BufWriter::new(file)), hidden, path: path.to_owned(), overwrite })
    }

    /// Syncs the contents, gives the file its name, and syncs the name.
    pub fn commit(mut self) -> Result<()> {
        let synced = self.open().and_then(|file| file.flush().and_then(|()| file.get_ref().sync_all()));
        // The file stays open, and so locked, until it has its name.
        let Self { file: _file, hidden, path, overwrite } = self;
        let name = || {
            if let Ok(old) = fs::metadata(&path) {
                fs::set_permissions(&hidden, old.permissions())?;
            }
            if overwrite { hidden.persist(&path) } else { hidden.persist_noclobber(&path) }?;
            sync_directory_of(&path)
        };
        synced.and_then(|()| name()).at(|| path.display())
    }

    /// Gives up the name, and returns the hidden file with all that was written.
    #[cfg(feature = "datafusion")]
    pub(crate) fn into_contents(mut self) -> Result<TempPath> {
        self.close().at(|| self.path.display())?;
        Ok(self.hidden)
    }

    /// Gives back its file handle until it is next written to, and with that its lock.
    #[cfg(feature = "datafusion")]
    pub(crate) fn close(&mut self) -> io::Result<()> {
        self.file.take().map_or(Ok(()), |mut file| file.flush())
    }

    fn open(&mut self) -> io::Result<&mut BufWriter<File>> {
        let file = match self.file.take() {
            Some(file) => file,
            None => BufWriter::new(File::options().append(true).open(&self.hidden)?),
        };
        Ok(self.file.insert(file))
    }
}

/// Makes a directory and those above it, so that a loss of power cannot undo that.
#[cfg(feature = "datafusion")]
pub(crate) fn create_directories(path: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = path.ancestors().take_while(|above| !above.exists()).collect();
    fs::create_dir_all(path)?;
    missing.into_iter().try_for_each(sync_directory_of)
}

fn directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a name outlast a loss of power.
pub(crate) fn sync_directory_of(path: &Path) -> io::Result<()> {
    // Only Unix can open a directory as a file.
    if cfg!(unix) { File::open(directory(path))?.sync_all() } else { Ok(()) }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.open()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), Write::flush)
    }
}
