//! Following symbolic links to where a write would go.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

/// Linux's own limit.
const MOST_LINKS: usize = 40;

pub(super) enum Destination {
    /// It need not exist.
    Path(PathBuf),
    /// A file that is already open, as `/dev/stdout` is. What it holds must stay.
    Descriptor(File),
}

pub(super) fn follow(path: &Path) -> io::Result<Destination> {
    if path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(io::Error::new(io::ErrorKind::IsADirectory, "it names a folder"));
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..MOST_LINKS {
        let Some(folder) = path.parent().and_then(|folder| folder.canonicalize().ok()) else {
            return Ok(Destination::Path(path));
        };
        if folder == Path::new("/dev/fd") || (folder.starts_with("/proc") && folder.ends_with("fd"))
        {
            return descriptor(&folder, &path).map(Destination::Descriptor);
        }
        match fs::read_link(&path) {
            Ok(next) => path = folder.join(next),
            Err(_) => return Ok(Destination::Path(path)),
        }
    }
    Err(io::Error::other("its links go round in a circle"))
}

/// Our own standard streams are shared, so that what else is written to them follows on.
#[cfg_attr(not(unix), expect(unused_variables))]
fn descriptor(folder: &Path, path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    {
        use std::os::fd::AsFd;
        let is_own = fs::canonicalize("/dev/fd").is_ok_and(|own| own == folder);
        if is_own && path.ends_with("1") {
            return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
        } else if is_own && path.ends_with("2") {
            return Ok(io::stderr().as_fd().try_clone_to_owned()?.into());
        }
    }
    if path.symlink_metadata()?.permissions().readonly() {
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is open only for reading"));
    }
    File::options().append(true).open(path)
}
