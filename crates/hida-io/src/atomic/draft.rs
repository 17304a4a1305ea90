//! A file that has no name until it is complete.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek};
use std::path::Path;

fn folder_of(target: &Path) -> io::Result<&Path> {
    let folder = target.parent().filter(|folder| folder.is_dir());
    folder.ok_or_else(|| io::Error::new(ErrorKind::NotFound, "its folder does not exist"))
}

pub(super) fn beside(target: &Path) -> io::Result<File> {
    let folder = folder_of(target)?;
    nameable(folder).or_else(|_| tempfile::tempfile_in(folder))
}

/// Gives the draft the owner and the permissions of the file that it will replace.
pub(super) fn take_after(draft: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let own = draft.metadata()?;
        if (own.uid(), own.gid()) != (old.uid(), old.gid()) {
            fchown(draft, Some(old.uid()), Some(old.gid()))?;
        }
    }
    draft.set_permissions(old.permissions())
}

/// Where a draft cannot be given a name, it is copied to a file that has one.
pub(super) fn publish(mut draft: File, target: &Path) -> io::Result<()> {
    let folder = folder_of(target)?;
    let mut names = tempfile::Builder::new();
    names.prefix(".hida-");
    draft.sync_all()?;
    if let Ok(named) = names.make_in(folder, |path| name(&draft, path)) {
        return Ok(named.into_temp_path().persist(target)?);
    }
    let (mut copy, path) = names.make_in(folder, |path| File::create_new(path))?.into_parts();
    if let Ok(old) = fs::metadata(target) {
        take_after(&copy, &old)?;
    }
    draft.rewind()?;
    io::copy(&mut draft, &mut copy)?;
    copy.sync_all()?;
    drop(copy);
    Ok(path.persist(target)?)
}

#[cfg(target_os = "linux")]
fn nameable(folder: &Path) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags, open};
    Ok(open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?
        .into())
}

#[cfg(target_os = "linux")]
fn name(draft: &File, path: &Path) -> io::Result<()> {
    use rustix::fs::{AtFlags, CWD, linkat};
    let descriptor = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(draft));
    Ok(linkat(CWD, descriptor, CWD, path, AtFlags::SYMLINK_FOLLOW)?)
}

#[cfg(not(target_os = "linux"))]
fn nameable(_: &Path) -> io::Result<File> {
    Err(ErrorKind::Unsupported.into())
}

#[cfg(not(target_os = "linux"))]
fn name(_: &File, _: &Path) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
