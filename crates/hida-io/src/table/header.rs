//! Telling the line of names from the units, types and prose around it.

use std::cmp::Reverse;

use super::kind::Kind;
use super::split::{Cells, Separator, is_comment};
use super::{dates, names, numbers};

/// How many lines above the data may be the header.
const NEAREST: usize = 6;

const TYPES: &str = "double float real int integer long short char string str text bool boolean \
    float32 float64 int16 int32 int64 object numeric number date datetime dbl chr";
const UNITS: &str = "s sec second seconds ms us µs ns min mn h hr hours d dy day days mo yr year years ka \
    m cm mm km ft in kg g mg l ml v mv volt volts a ma w kw hz khz pa hpa kpa bar mbar k c f deg degc \
    degf degt ppm ppb psu mag jy mjy counts adu db percent utc ts rn avg smp sequence unit units none";

/// A line that may hold the names.
#[derive(Clone, Debug)]
pub(super) struct Header {
    /// Its index in the head of the file.
    pub index: usize,
    pub names: Vec<String>,
}

impl Header {
    fn filled(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str).filter(|name| !name.is_empty())
    }

    /// Whether it has a name for each column, and no more. Either may end in empty cells.
    pub fn fits(&self, kinds: &[Kind]) -> bool {
        self.names.iter().skip(kinds.len()).all(String::is_empty)
            && kinds.iter().skip(self.names.len()).all(|&kind| kind == Kind::Empty)
    }

    fn is_types(&self) -> bool {
        // Such as `20d`, in the tables of the US Geological Survey.
        let is_width = |cell: &str| {
            cell.strip_suffix(['s', 'd', 'n']).is_some_and(|width| width.parse::<u8>().is_ok())
        };
        self.filled().all(|cell| is_width(cell) || is_among(TYPES, &names::simplified(cell)))
    }

    fn is_units(&self) -> bool {
        let is_unit = |cell: &&str| {
            cell.starts_with(['[', '(', '°', '%', '‰'])
                || (cell.len() < 12 && cell.contains(['/', '^']) && !cell.contains(['(', '[']))
                || is_among(UNITS, &names::simplified(cell))
        };
        2 * self.filled().filter(is_unit).count() >= self.filled().count()
    }

    /// Such as `Latitude, 44.6` or `Please cite:`.
    fn is_note(&self) -> bool {
        self.filled()
            .any(|cell| cell.ends_with(':') || numbers::is_number(cell) || dates::is_date(cell))
    }

    fn names_the_times(&self, kinds: &[Kind]) -> bool {
        self.names.iter().zip(kinds).any(|(name, kind)| match kind {
            Kind::Date | Kind::OtherDate => names::mentions_time(name),
            Kind::Number => names::is_time(name) || names::stem(name) == "year",
            _ => false,
        })
    }
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

/// The lines that may hold the names, the likeliest first. `head` ends just above the data, and `rows`
/// are its lines that are neither blank nor comments.
pub(super) fn candidates(
    head: &[String],
    rows: &[usize],
    separator: Separator,
    kinds: &[Kind],
) -> Vec<Header> {
    let header =
        |index: usize, line: &str| Header { index, names: split(line, separator, kinds.len()) };
    let has_names = |header: &Header| {
        header.filled().count() >= kinds.len().min(2) && !header.filled().all(numbers::is_missing)
    };
    let nearest = rows.iter().rev().take(NEAREST).map(|&index| header(index, &head[index]));
    let mut headers: Vec<Header> = nearest.filter(has_names).collect();

    if !headers.iter().any(|header| header.fits(kinds)) {
        let has_words = |&index: &usize| {
            is_comment(&head[index]) && head[index].contains(char::is_alphanumeric)
        };
        let comments = (0..head.len()).rev().filter(has_words).take(NEAREST);
        // Prose may have as many words as there are columns, so it needs a reason to count.
        let mut is_next_to_data = headers.is_empty();
        for comment in comments.map(|index| header(index, uncommented(&head[index]))) {
            let fits = comment.names.len() == kinds.len();
            let is_above_units = fits && (comment.is_units() || comment.is_types());
            if fits && (is_next_to_data || comment.names_the_times(kinds)) {
                headers.push(comment);
            }
            is_next_to_data &= is_above_units;
        }
    }

    let is_empty = |line: &String| line.chars().all(|c| c.is_whitespace() || ",;\"".contains(c));
    let last_empty = head.iter().rposition(is_empty);
    headers.sort_by_cached_key(|header| {
        let is_units = header.is_units();
        Doubts {
            misfits: !header.fits(kinds),
            is_types: header.is_types(),
            is_set_off: last_empty.is_some_and(|empty| empty > header.index),
            lacks_times: !header.names_the_times(kinds),
            is_units,
            is_note: header.is_note(),
            filled: Reverse(header.filled().count()),
            distance: if is_units { header.index } else { head.len() - header.index },
        }
    });
    let fits = headers.first().is_some_and(|header| header.fits(kinds));
    headers.retain(|header| header.fits(kinds) == fits);
    headers
}

/// What speaks against a line, the weightiest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Doubts {
    misfits: bool,
    is_types: bool,
    /// Titles have an empty line below them.
    is_set_off: bool,
    lacks_times: bool,
    is_units: bool,
    is_note: bool,
    /// The names of groups of columns leave cells empty.
    filled: Reverse<usize>,
    /// From the data. But if the names too look like units, the units are the lower line.
    distance: usize,
}

fn uncommented(line: &str) -> &str {
    let line = line.trim_start_matches(['#', '%', '!', '/', ' ']);
    match line.split_once(':') {
        Some((lead, names)) if is_among("columns fields", &lead.to_lowercase()) => names,
        _ => line,
    }
}

/// Aligned names may hold single spaces.
fn split(line: &str, separator: Separator, width: usize) -> Vec<String> {
    let mut cells = Cells::new(separator);
    cells.split(line);
    let parts = line.split("  ").flat_map(|part| part.split('\t')).map(str::trim);
    let wide: Vec<String> = parts.filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let is_aligned = separator == Separator::Blanks && cells.len() != width && wide.len() == width;
    if is_aligned { wide } else { cells.to_vec() }
}
