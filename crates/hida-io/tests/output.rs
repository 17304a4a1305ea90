//! What an output leaves of the file that it replaces.
#![cfg(unix)]

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;

use hida_io::AtomicFile;

fn write(path: &Path, text: &str) {
    let mut file = AtomicFile::create(path).unwrap();
    file.write_all(text.as_bytes()).unwrap();
    file.commit().unwrap();
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

#[test]
fn links_are_written_through() {
    let folder = tempfile::tempdir().unwrap();
    let [file, soft, chain, hard, circle] =
        ["file", "soft", "chain", "hard", "circle"].map(|name| folder.path().join(name));
    symlink("file", &soft).unwrap();
    symlink("soft", &chain).unwrap();
    write(&chain, "at first dangling");
    assert!(soft.is_symlink() && chain.is_symlink() && read(&file) == "at first dangling");

    fs::hard_link(&file, &hard).unwrap();
    for text in ["short", "longer than it has ever been"] {
        write(&soft, text);
        assert_eq!(read(&hard), text);
    }
    symlink("circle", &circle).unwrap();
    assert!(AtomicFile::create(&circle).unwrap_err().to_string().contains("circle"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_link_to_a_descriptor_appends() {
    let folder = tempfile::tempdir().unwrap();
    let (log, link) = (folder.path().join("log"), folder.path().join("link"));
    fs::write(&log, "earlier\n").unwrap();
    let open = File::options().append(true).open(&log).unwrap();
    symlink(format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&open)), &link).unwrap();
    write(&link, "later\n");
    assert!(link.is_symlink() && read(&log) == "earlier\nlater\n");
}

#[test]
fn owner_and_mode_are_kept_and_a_read_only_file_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("file");
    fs::write(&path, "old").unwrap();
    // Only the superuser can give a file away.
    let _ = chown(&path, Some(1234), Some(4321));
    fs::set_permissions(&path, Permissions::from_mode(0o640)).unwrap();
    let marks = || path.metadata().map(|found| (found.uid(), found.gid(), found.mode())).unwrap();
    let before = marks();
    write(&path, "new");
    assert_eq!((marks(), read(&path)), (before, "new".to_owned()));

    fs::set_permissions(&path, Permissions::from_mode(0o440)).unwrap();
    assert!(AtomicFile::create(&path).unwrap_err().to_string().contains("read-only"));
}

#[test]
fn an_unfinished_file_has_no_name() {
    let folder = tempfile::tempdir().unwrap();
    let mut file = AtomicFile::create(folder.path().join("file")).unwrap();
    file.write_all(&[b'x'; 1 << 20]).unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    file.commit().unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
