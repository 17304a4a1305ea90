//! Pieces of notices and errors.

use crate::error::printable;

/// Text from a file, safe to show.
pub(super) fn quoted(text: &str) -> String {
    format!("`{}`", printable(text, 60))
}

pub(super) fn rows(count: usize) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}
