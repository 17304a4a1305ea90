//! Cutting a line into cells.

use std::cell::RefCell;
use std::ops::Range;

use super::dates;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// Any run of spaces and tabs.
    Blanks,
    /// The line is one cell.
    Nothing,
}

impl Separator {
    pub fn describe(self) -> &'static str {
        match self {
            Self::Byte(b',') => "commas",
            Self::Byte(b';') => "semicolons",
            Self::Byte(b'\t') => "tabs",
            Self::Byte(_) => "bars",
            Self::Blanks => "spaces",
            Self::Nothing => "one column",
        }
    }

    fn matches(self, c: char) -> bool {
        match self {
            Self::Byte(byte) => c == char::from(byte),
            Self::Blanks => c == ' ' || c == '\t',
            Self::Nothing => false,
        }
    }
}

thread_local! {
    /// Building its tables takes longer than reading a small file.
    static PARSER: RefCell<csv_core::Reader> = RefCell::new(
        csv_core::ReaderBuilder::new().delimiter(UNIT_SEPARATOR).terminator(csv_core::Terminator::Any(0)).build(),
    );
}

/// The cells of one record, without quotes or surrounding space. It is reused from line to line.
pub(super) struct Cells {
    separator: Separator,
    text: String,
    /// Each cell's place in `text`, which is the line itself unless it had quotes.
    pub spans: Vec<Range<usize>>,
}

impl Cells {
    pub fn new(separator: Separator) -> Self {
        Self { separator, text: String::new(), spans: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// The number of cells up to the last that is not empty.
    pub fn filled_len(&self) -> usize {
        (0..self.len()).rposition(|index| !self.get(index).is_empty()).map_or(0, |last| last + 1)
    }

    /// Empty beyond the last cell.
    #[inline]
    pub fn get(&self, index: usize) -> &str {
        let cell = self.spans.get(index).map_or("", |span| &self.text[span.clone()]);
        match cell.as_bytes() {
            [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
            _ => cell.trim(),
        }
    }

    pub fn to_vec(&self) -> Vec<String> {
        (0..self.len()).map(|index| self.get(index).to_owned()).collect()
    }

    /// Splits `record`. Returns false if it ends inside a quoted cell.
    pub fn split(&mut self, record: &str) -> bool {
        self.spans.clear();
        self.text.clear();
        if memchr::memchr(b'"', record.as_bytes()).is_some() {
            return PARSER.with_borrow_mut(|parser| self.split_quoted(record, parser));
        }
        self.text.push_str(record);
        let mut start = 0;
        match self.separator {
            Separator::Byte(byte) => {
                for end in memchr::memchr_iter(byte, record.as_bytes()).chain([record.len()]) {
                    self.spans.push(start..end);
                    start = end + 1;
                }
            }
            Separator::Blanks => {
                for end in
                    memchr::memchr2_iter(b' ', b'\t', record.as_bytes()).chain([record.len()])
                {
                    self.spans.extend((end > start).then_some(start..end));
                    start = end + 1;
                }
                if record.bytes().any(|byte| byte == b':' || byte.is_ascii_uppercase()) {
                    self.join_dates();
                }
            }
            Separator::Nothing => self.spans.push(0..record.len()),
        }
        true
    }

    /// In aligned columns, a date may itself hold spaces.
    fn join_dates(&mut self) {
        let mut first = 0;
        while first + 1 < self.len() {
            let words: Vec<&str> =
                (first..self.len().min(first + 6)).map(|index| self.get(index)).collect();
            let last = first + dates::word_count(&words) - 1;
            self.spans[first].end = self.spans[last].end;
            self.spans.drain(first + 1..=last);
            first += 1;
        }
    }

    fn split_quoted(&mut self, record: &str, parser: &mut csv_core::Reader) -> bool {
        let (regular, is_closed) = regularised(record, self.separator);
        let mut input = regular.as_bytes();
        let mut output = vec![0; regular.len() + 1];
        let (mut start, mut end) = (0, 0);
        parser.reset();
        loop {
            let (outcome, read, written) = parser.read_field(input, &mut output[end..]);
            input = &input[read..];
            end += written;
            match outcome {
                csv_core::ReadFieldResult::InputEmpty => {}
                csv_core::ReadFieldResult::Field { .. } => {
                    let first = self.text.len();
                    self.text.push_str(&String::from_utf8_lossy(&output[start..end]));
                    self.spans.push(first..self.text.len());
                    start = end;
                }
                _ => return is_closed,
            }
        }
    }
}

const UNIT_SEPARATOR: u8 = 0x1f;

/// Strict CSV for a loosely written record: one separator byte between cells and no padding before a
/// quote. Also tells whether every quoted cell is closed.
fn regularised(record: &str, separator: Separator) -> (String, bool) {
    let mut regular = String::new();
    // Of the current cell: it began with a quote; that quote is open; it has no character yet.
    let mut is_quoted = false;
    let mut is_open = false;
    let mut is_fresh = true;
    for c in record.trim_end_matches(' ').chars() {
        match c {
            _ if !is_open && separator.matches(c) => {
                regular.extend(
                    (!is_fresh || separator != Separator::Blanks)
                        .then_some(char::from(UNIT_SEPARATOR)),
                );
                (is_quoted, is_fresh) = (false, true);
                continue;
            }
            ' ' if is_fresh => continue,
            '"' if is_fresh || is_quoted => (is_quoted, is_open) = (true, !is_open),
            _ if !is_open => is_quoted = false,
            _ => {}
        }
        regular.push(if matches!(c, '\0' | '\x1f') { '\u{fffd}' } else { c });
        is_fresh = false;
    }
    (regular, !is_open)
}

/// Adds a cell to a line that has tabs between its cells.
pub(super) fn push_cell(line: &mut String, cell: &str) {
    let needs_quotes = cell.contains('"');
    let plain = cell.replace(char::is_control, " ");
    if needs_quotes {
        line.extend(["\"", &plain.replace('"', "\"\""), "\""])
    } else {
        line.push_str(&plain)
    }
}

/// Spreadsheet errors also start with `#`.
pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let is_error =
        || super::numbers::SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error));
    (line.starts_with(['#', '%', '!']) || line.starts_with("//") || line.starts_with("\"#"))
        && !is_error()
}

/// A row of dashes or the like, drawn under a header or around a table.
pub(super) fn is_rule(line: &str) -> bool {
    line.chars().all(|c| "-=_+|:~*,;\"─━═ \t".contains(c))
        && line.chars().filter(|&c| "-=_~*─━═".contains(c)).count() >= 2
}
