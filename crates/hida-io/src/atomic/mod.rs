//! Writing a file so that it changes only once its content is complete.

mod draft;
mod links;

use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use crate::error::in_file;
use links::Destination;

/// A file that replaces its target only when [committed](Self::commit). Until then it has no name, so
/// that not even a killed program leaves it behind.
///
/// Links are followed, and the old file's owner and permissions are kept. It is replaced all at once,
/// unless that would split hard links or change the owner, or its folder is closed: then the complete
/// content is copied over it. A device, pipe or open descriptor is written directly. Every error names
/// the path.
#[derive(Debug)]
pub struct AtomicFile {
    path: PathBuf,
    writer: BufWriter<File>,
    ending: Ending,
}

#[derive(Debug)]
enum Ending {
    Direct,
    Rename(PathBuf),
    CopyOver(File),
}

impl AtomicFile {
    /// Starts a replacement for `path`. Dropping it leaves no trace.
    ///
    /// # Errors
    /// A read-only file, or a folder that is missing or cannot be written.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let (file, ending) = open(path).map_err(|error| in_file(path, error))?;
        Ok(Self { path: path.into(), writer: BufWriter::with_capacity(1 << 16, file), ending })
    }

    /// Puts what was written in the target's place.
    ///
    /// # Errors
    /// A failed write or rename. The earlier file is then still whole, unless it was being copied over.
    pub fn commit(self) -> io::Result<()> {
        let Self { path, writer, ending } = self;
        let finish = |draft: File| match ending {
            Ending::Direct => Ok(()),
            Ending::Rename(target) => draft::publish(draft, &target),
            Ending::CopyOver(old) => copy_over(draft, old),
        };
        writer
            .into_inner()
            .map_err(io::Error::from)
            .and_then(finish)
            .map_err(|error| in_file(&path, error))
    }
}

fn open(path: &Path) -> io::Result<(File, Ending)> {
    let target = match links::follow(path)? {
        Destination::Descriptor(file) => return Ok((file, Ending::Direct)),
        Destination::Path(target) => target,
    };
    let Ok(metadata) = fs::metadata(&target) else {
        return Ok((draft::beside(&target)?, Ending::Rename(target)));
    };
    // The system would let the superuser write to it.
    if metadata.is_file() && metadata.permissions().readonly() {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"));
    }
    let old = File::options().write(true).open(&target)?;
    if !metadata.is_file() {
        return Ok((old, Ending::Direct));
    }
    Ok(match draft::beside(&target) {
        Ok(draft)
            if !has_other_names(&metadata) && draft::take_after(&draft, &metadata).is_ok() =>
        {
            (draft, Ending::Rename(target))
        }
        draft => (draft.or_else(|_| tempfile::tempfile())?, Ending::CopyOver(old)),
    })
}

#[cfg(unix)]
fn has_other_names(metadata: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::nlink(metadata) > 1
}

#[cfg(not(unix))]
fn has_other_names(_: &Metadata) -> bool {
    false
}

/// What lengthens the file is written first, so that a full disk leaves the old content whole.
fn copy_over(mut draft: File, mut old: File) -> io::Result<()> {
    let (length, old_length) = (draft.metadata()?.len(), old.metadata()?.len());
    let mut copy = |start: u64, count: u64| {
        draft.seek(io::SeekFrom::Start(start))?;
        old.seek(io::SeekFrom::Start(start))?;
        io::copy(&mut io::Read::take(&draft, count), &mut old)
    };
    if let Err(error) = copy(old_length, length.saturating_sub(old_length)) {
        return old.set_len(old_length).and(Err(error));
    }
    copy(0, length.min(old_length))?;
    old.set_len(length)?;
    old.sync_all()
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| in_file(&self.path, error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| in_file(&self.path, error))
    }
}
