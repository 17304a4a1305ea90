/// Why a file could not be read or written. Lines and columns count from 1. Text from a file is
/// quoted, shortened and stripped of control characters.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error(transparent)]
    Io(#[from] std::io::Error),
    /// The file holds no table that can be read.
    #[error("{reason}")]
    NotATable {
        /// What it holds instead.
        reason: String,
    },
    /// A whole line is wrong.
    #[error("line {line}: {reason}")]
    BadLine {
        /// Where.
        line: usize,
        /// What is wrong.
        reason: String,
    },
    /// A cell is not what its column needs.
    #[error("line {line}, column {column}: {text} {reason}")]
    BadCell {
        /// Where.
        line: usize,
        /// Where in the line.
        column: usize,
        /// The cell.
        text: String,
        /// What is wrong.
        reason: String,
    },
    /// The file can be read in more than one way, or not in the way asked.
    #[error("{reason}; say which with --{option}")]
    Unsettled {
        /// What is unclear.
        reason: String,
        /// The field of [`ReadOptions`](crate::ReadOptions) that settles it, spelt as the command's flag.
        option: &'static str,
    },
    /// A model file is not valid.
    #[error("not a valid model file: {reason}")]
    BadModel {
        /// What is wrong.
        reason: String,
    },
    /// A model file is from a later version.
    #[error(
        "the model file has format {found}, but this version reads formats up to {supported}; upgrade hida"
    )]
    NewerFormat {
        /// The file's format.
        found: u64,
        /// The newest that can be read.
        supported: u64,
    },
}

/// The same kind of error, with the path in its message.
pub(crate) fn in_file(path: &std::path::Path, error: std::io::Error) -> std::io::Error {
    std::io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

/// Text from a file, made safe to show on a terminal.
pub(crate) fn printable(text: &str, most: usize) -> String {
    let is_hidden = |c: char| {
        c.is_control()
            || matches!(c, '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    let shown = text
        .chars()
        .take(most)
        .map(|c| if is_hidden(c) { c.escape_default().to_string() } else { c.to_string() });
    shown.chain(text.chars().nth(most).map(|_| "…".to_owned())).collect()
}
