//! A file that appears under its name only once it is complete and synced.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Place, Result};

/// How the name of a hidden file starts.
pub(crate) const HIDDEN_PREFIX: &str = ".walkstore-";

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
            // Opened here, and not by `tempfile`, to have the permissions of any other new file.
            let mut builder = tempfile::Builder::new();
            let open = |path: &Path| File::options().write(true).create_new(true).open(path);
            builder.prefix(HIDDEN_PREFIX).rand_bytes(16).suffix(".tmp").make_in(directory(path), open)
        };
        let (file, hidden) = create().at(|| path.display())?.into_parts();
        Ok(Self { file: Some(BufWriter::new(file)), hidden, path: path.to_owned(), overwrite })
    }

    /// Syncs the contents, gives the file its name, and syncs the name.
    pub fn commit(self) -> Result<()> {
        let overwrite = self.overwrite;
        self.publish(|file, path| {
            if let Ok(old) = fs::metadata(path) {
                fs::set_permissions(&file, old.permissions())?;
            }
            if overwrite { file.persist(path) } else { file.persist_noclobber(path) }?;
            Ok(())
        })
    }

    /// Like [`Self::commit`], but takes the first of `names` that no file in the directory has.
    #[cfg(feature = "datafusion")]
    pub(crate) fn commit_as_first_free(self, names: impl Iterator<Item = String>) -> Result<()> {
        self.publish(|mut file, path| {
            for name in names {
                match file.persist_noclobber(path.with_file_name(name)) {
                    Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => file = taken.path,
                    named => return named.map_err(Into::into),
                }
            }
            Err(io::ErrorKind::AlreadyExists.into())
        })
    }

    /// Gives up the name, and returns the hidden file with all that was written.
    #[cfg(feature = "datafusion")]
    pub(crate) fn into_contents(mut self) -> Result<TempPath> {
        self.close().at(|| self.path.display())?;
        Ok(self.hidden)
    }

    /// Gives back its file handle until it is next written to.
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

    fn publish(mut self, name: impl FnOnce(TempPath, &Path) -> io::Result<()>) -> Result<()> {
        let synced = self.open().and_then(|file| file.flush().and_then(|()| file.get_ref().sync_all()));
        let named = synced.and_then(|()| self.close()).and_then(|()| name(self.hidden, &self.path));
        named.and_then(|()| sync_directory(directory(&self.path))).at(|| self.path.display())
    }
}

/// Makes a directory and those above it, so that a loss of power cannot undo that.
#[cfg(feature = "datafusion")]
pub(crate) fn create_directories(path: &Path) -> io::Result<()> {
    let missing: Vec<&Path> = path.ancestors().take_while(|above| !above.exists()).collect();
    fs::create_dir_all(path)?;
    missing.into_iter().try_for_each(|made| sync_directory(directory(made)))
}

fn directory(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn sync_directory(directory: &Path) -> io::Result<()> {
    // Only Unix can open a directory as a file.
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.open()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.as_mut().map_or(Ok(()), Write::flush)
    }
}
