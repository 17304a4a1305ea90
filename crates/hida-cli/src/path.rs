//! Paths on the command line, where `-` stands for standard input or output.

use std::path::Path;

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn describe(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}
