use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::in_file;

/// A file that replaces its target only when [committed](Self::commit), and then all at once.
///
/// A link is followed and the old file's permissions are kept. A device or pipe is written directly.
/// Every error names the path.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    writer: BufWriter<File>,
    rename: Option<(TempPath, PathBuf)>,
}

impl AtomicFile {
    /// Starts a replacement for `path`, beside it. Dropping it leaves no trace.
    ///
    /// # Errors
    /// A folder that is missing or cannot be written.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::open(path.as_ref()).map_err(|error| in_file(path.as_ref(), error))
    }

    fn open(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Ok(Self {
                writer: BufWriter::new(File::options().write(true).open(path)?),
                path: path.into(),
                rename: None,
            });
        }
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().filter(|folder| folder.is_dir());
        let folder = folder
            .ok_or_else(|| io::Error::new(io::ErrorKind::NotFound, "its folder does not exist"))?;
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".hida-")
            .make_in(folder, |path| File::create_new(path))?
            .into_parts();
        if let Some(metadata) = existing {
            file.set_permissions(metadata.permissions())?;
        }
        Ok(Self {
            path: path.into(),
            writer: BufWriter::new(file),
            rename: Some((temporary, target)),
        })
    }

    /// Puts what was written in the target's place.
    ///
    /// # Errors
    /// A failed write or rename, after which the earlier file is still whole.
    pub fn commit(self) -> io::Result<()> {
        let path = self.path.clone();
        self.replace().map_err(|error| in_file(&path, error))
    }

    fn replace(self) -> io::Result<()> {
        let file = self.writer.into_inner()?;
        let Some((temporary, target)) = self.rename else { return Ok(()) };
        file.sync_all()?;
        drop(file);
        Ok(temporary.persist(target)?)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| in_file(&self.path, error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| in_file(&self.path, error))
    }
}
