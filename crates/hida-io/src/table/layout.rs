//! Finding the separator and the first row of data in the head of a file, and what its columns hold.

use std::ops::Range;

use super::header::{self, Header};
use super::kind::Kind;
use super::request::Request;
use super::split::{Cells, Separator, is_comment, is_rule};
use super::wording::quoted;
use super::{limits, numbers};
use crate::{Column, Decimal, Error};

/// The lines at the end of the head that stand for the data.
const SAMPLED: usize = 200;

/// One line of the head that is not blank, a comment or a rule.
struct Row {
    /// Its index in the head.
    index: usize,
    cells: Vec<String>,
    spans: Vec<Range<usize>>,
    kinds: Vec<Kind>,
}

impl Row {
    fn count(&self, is_counted: impl Fn(Kind) -> bool) -> usize {
        self.kinds.iter().filter(|&&kind| is_counted(kind)).count()
    }
}

pub(super) struct Layout {
    pub separator: Separator,
    /// What most cells of each column are.
    pub kinds: Vec<Kind>,
    /// The rows that may hold names, the likeliest first.
    pub headers: Vec<Header>,
    /// All the lines above the data.
    pub notes: Vec<String>,
    /// The index in the head of the first row of data.
    pub first: usize,
    /// The first rows of data.
    pub sample: Vec<Vec<String>>,
    /// The range of characters that each column keeps to, if they are aligned.
    pub alignment: Option<Vec<Range<usize>>>,
}

impl Layout {
    /// For a format that names its columns. Those of no known kind get that of their cells.
    #[cfg(any(feature = "fits", feature = "parquet"))]
    pub fn of_named(
        columns: Vec<(String, Option<Kind>)>,
        sample: Vec<Vec<String>>,
        options: &crate::ReadOptions,
    ) -> Self {
        let of_cells = |column: usize| {
            let kinds: Vec<Kind> =
                sample.iter().take(SAMPLED).map(|row| Kind::of(&row[column], options)).collect();
            usual_kind(kinds.into_iter())
        };
        let kinds = columns
            .iter()
            .enumerate()
            .map(|(column, (_, kind))| kind.unwrap_or_else(|| of_cells(column)));
        Self {
            separator: Separator::Nothing,
            kinds: kinds.collect(),
            headers: vec![Header {
                index: 0,
                names: columns.into_iter().map(|(name, _)| name).collect(),
            }],
            notes: Vec::new(),
            first: 0,
            sample,
            alignment: None,
        }
    }

    /// For a text table, whose separator may be `known`.
    pub fn find(
        head: &[String],
        request: Request,
        known: Option<Separator>,
    ) -> Result<Self, Error> {
        let options = request.options;
        let lines: Vec<usize> = (0..head.len())
            .filter(|&i| !(head[i].trim().is_empty() || is_comment(&head[i]) || is_rule(&head[i])))
            .collect();
        let rows = |separator, lines: &[usize]| {
            let mut cells = Cells::new(separator);
            let row = |&index: &usize| {
                cells.split(&head[index]);
                let kinds =
                    (0..cells.len()).map(|column| Kind::of(cells.get(column), options)).collect();
                Row { index, cells: cells.to_vec(), spans: cells.spans.clone(), kinds }
            };
            lines
                .iter()
                .map(row)
                .filter(|row| request.has_step() || row.cells.iter().any(|cell| !cell.is_empty()))
                .collect::<Vec<Row>>()
        };

        lines.iter().try_for_each(|&index| check_width(&head[index]))?;
        let tail = &lines[lines.len().saturating_sub(SAMPLED)..];
        let may_be_single =
            may_be_one_column(request, lines.first().map_or("", |&index| &head[index]));
        let whole_line = may_be_single.then_some(Separator::Nothing);
        let separators =
            whole_line.into_iter().chain(b"\t;|,".map(Separator::Byte)).chain([Separator::Blanks]);
        let is_possible = |&separator: &Separator| match separator {
            Separator::Nothing => true,
            _ if known.is_some_and(|known| known != separator) => false,
            Separator::Byte(byte) => {
                tail.iter().any(|&index| head[index].as_bytes().contains(&byte))
            }
            Separator::Blanks => true,
        };
        let mut best_score = 0.0;
        let mut best = (Separator::Nothing, 0);
        for separator in separators.filter(is_possible) {
            let (score, width) =
                score(&rows(separator, tail), if separator == Separator::Nothing { 1 } else { 2 });
            // The earlier separators are the less likely to turn up inside a cell.
            if score > 1.001 * best_score {
                best_score = score;
                best = (separator, width);
            }
        }
        let (separator, width) = best;
        if width == 0 {
            let reason = match rows(Separator::Nothing, tail) {
                rows if rows.is_empty() => "the file has no rows of data",
                rows if rows.iter().any(|row| row.kinds[0].is_value()) => {
                    "the file has one column, but a time and a value are needed; if the rows are evenly spaced, give --step"
                }
                _ => {
                    "the file has no rows of numbers; columns may be separated by commas, semicolons, tabs, bars or spaces"
                }
            };
            return Err(Error::NotATable { reason: reason.into() });
        }

        let rows = rows(separator, &lines);
        let full: Vec<&Row> = rows
            .iter()
            .filter(|row| row.cells.len() == width && row.count(Kind::is_value) > 0)
            .collect();
        let kinds: Vec<Kind> = (0..width)
            .map(|column| usual_kind(full.iter().rev().take(SAMPLED).map(|row| row.kinds[column])))
            .collect();
        let mut start = first_data(&rows, &kinds);
        if request.has_step() {
            // Missing values at the start take their steps too.
            start -= rows[..start]
                .iter()
                .rev()
                .take_while(|row| row.count(|kind| kind != Kind::Empty) == 0)
                .count();
        }
        let notes = &head[..rows[start].index];
        let above: Vec<usize> = rows[..start].iter().map(|row| row.index).collect();
        let headers = header::candidates(notes, &above, separator, &kinds);
        let aligned = full.iter().filter(|row| {
            row.index >= rows[start].index
                && head[row.index].is_ascii()
                && !head[row.index].contains(['"', '\t'])
        });
        let alignment =
            alignment(aligned.map(|row| &row.spans[..])).filter(|_| separator == Separator::Blanks);
        Ok(Self {
            separator,
            kinds,
            headers,
            notes: notes.to_vec(),
            first: rows[start].index,
            sample: rows.into_iter().skip(start).map(|row| row.cells).collect(),
            alignment,
        })
    }

    pub fn width(&self) -> usize {
        self.kinds.len()
    }

    /// The cells of one column in the sample that are not missing.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample
            .iter()
            .filter_map(move |row| row.get(column))
            .map(String::as_str)
            .filter(|cell| !numbers::is_missing(cell))
    }

    /// What stands above a column in the header.
    pub fn name(&self, column: usize) -> Option<&str> {
        let has_places = |header: &&Header| {
            header.names.len() == self.width() || self.separator != Separator::Blanks
        };
        self.headers.first().filter(has_places)?.names.get(column).map(String::as_str)
    }

    /// The same, unless the names may have slipped.
    pub fn aligned_name(&self, column: usize) -> Option<&str> {
        self.name(column).filter(|_| !self.may_be_shifted(&self.headers[0]))
    }

    /// The same, only if there are as many names as columns.
    pub fn sure_name(&self, column: usize) -> Option<&str> {
        self.name(column).filter(|_| self.headers[0].fits(&self.kinds))
    }

    /// R leaves the first column, its row names, out of the header.
    pub fn may_be_shifted(&self, header: &Header) -> bool {
        let lacks_row_names = || {
            header.names.len() + 1 == self.width()
                && (self.kinds[0] == Kind::Text || self.counts_rows(0))
        };
        !header.fits(&self.kinds) && (self.separator == Separator::Blanks || lacks_row_names())
    }

    /// Whether the column counts up from 0 or 1.
    pub fn counts_rows(&self, column: usize) -> bool {
        let numbers = || self.cells(column).filter_map(|cell| numbers::parse(cell, &mut None).ok());
        let counts_from =
            |first: u32| numbers().zip(first..).all(|(number, next)| number == f64::from(next));
        numbers().next().is_some() && (counts_from(0) || counts_from(1))
    }

    /// Whether the column may be the times, as dates or times of day. A right ascension does not change.
    pub fn looks_dated(&self, column: usize) -> bool {
        let varies = || self.cells(column).any(|cell| Some(cell) != self.cells(column).next());
        matches!(self.kinds[column], Kind::Date | Kind::OtherDate | Kind::Clock) && varies()
    }

    pub fn has_clocks(&self, column: usize) -> bool {
        self.cells(column).any(|cell| cell.contains(':'))
    }

    /// The first few different cells of a column, ready to print.
    pub fn labels(&self, column: usize) -> Vec<String> {
        const MOST: usize = 8;
        let mut labels: Vec<String> = Vec::new();
        for label in self.cells(column).map(quoted) {
            if labels.contains(&label) {
                continue;
            } else if labels.len() == MOST {
                labels.push("…".into());
                break;
            }
            labels.push(label);
        }
        labels
    }

    /// The mark that the column shows, else the caller's, else what the other columns or the separator imply.
    pub fn decimal_mark(&self, column: usize, asked: Option<Decimal>) -> Option<Decimal> {
        const ENOUGH: usize = 300;
        let elsewhere = || {
            let others =
                (0..self.width().min(50)).filter(|&other| self.kinds[other] == Kind::Number);
            numbers::shown_mark(others.flat_map(|other| self.cells(other).take(ENOUGH)))
        };
        let implied = || {
            let has_commas = self.cells(column).any(|cell| cell.contains(','));
            (self.separator == Separator::Byte(b';') && has_commas).then_some(Decimal::Comma)
        };
        numbers::shown_mark(self.cells(column).take(ENOUGH))
            .or(asked)
            .or_else(elsewhere)
            .or_else(implied)
    }
}

/// Counts separators, so that nothing is parsed before a refusal.
fn check_width(line: &str) -> Result<(), Error> {
    let count = |separator: u8| memchr::memchr_iter(separator, line.as_bytes()).count() + 1;
    let most =
        b"\t;|,".map(count).into_iter().fold(line.split_ascii_whitespace().count(), usize::max);
    limits::check_columns(most)
}

/// `1,5` is one number unless the options, or the names in the `first` line, speak of more columns.
fn may_be_one_column(request: Request, first: &str) -> bool {
    let Request { options, needs_values, is_data } = request;
    let has_two_names = first.split_once(',').is_some_and(|(left, right)| {
        [left, right].iter().all(|name| name.starts_with(|c: char| c.is_alphabetic() || c == '"'))
    });
    let asks_for_more = matches!(options.value, Some(Column::Position(2..)))
        || [&options.error, &options.size, &options.exposure, &options.group]
            .iter()
            .any(|column| column.is_some())
        || !options.conditions.is_empty();
    if !is_data {
        let takes_more =
            options.exposure.is_some() || options.group.is_some() || !options.regressors.is_empty();
        return !(has_two_names && takes_more);
    }
    (request.has_step() || !needs_values) && !has_two_names && !asks_for_more
}

/// The commonest width of rows that hold values, and how cleanly rows split into values.
fn score(rows: &[Row], least_width: usize) -> (f64, usize) {
    let with_values = || {
        rows.iter().filter(|row| row.cells.len() >= least_width && row.count(Kind::is_value) > 0)
    };
    let mut widths: Vec<usize> = with_values().map(|row| row.cells.len()).collect();
    widths.sort_unstable();
    let width = widths.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(0, |run| run[0]);
    // Words are a fine column. Digits that are not a value suggest a cut in the wrong place.
    let is_broken = |(cell, kind): &(&String, &Kind)| {
        **kind == Kind::Text && cell.contains(|c: char| c.is_ascii_digit())
    };
    let cleanness = |row: &Row| {
        let values = row.count(Kind::is_value) as f64;
        let broken = row.cells.iter().zip(&row.kinds).filter(is_broken).count() as f64;
        let unread = 0.2 * row.count(|kind| kind == Kind::OtherDate) as f64;
        values / (values + broken + unread) * if row.cells.len() == width { 1.0 } else { 0.5 }
    };
    (with_values().map(cleanness).sum(), width)
}

fn usual_kind(kinds: impl Iterator<Item = Kind> + Clone) -> Kind {
    let count = |kind: Kind| kinds.clone().filter(|&other| other == kind).count();
    [Kind::Text, Kind::OtherDate, Kind::Clock, Kind::Date, Kind::Number]
        .into_iter()
        .filter(|&kind| count(kind) > 0)
        .max_by_key(|&kind| count(kind))
        .unwrap_or(Kind::Empty)
}

/// The position of the first row of data. At least one row has a value.
fn first_data(rows: &[Row], kinds: &[Kind]) -> usize {
    let columns: Vec<usize> = (0..kinds.len()).filter(|&column| kinds[column].is_value()).collect();
    let at = |row: &Row, column: usize| row.kinds.get(column).copied().unwrap_or(Kind::Empty);
    let values = |row: &Row| columns.iter().filter(|&&column| at(row, column).is_value()).count();
    let is_names = |row: &Row| {
        values(row) == 0 && row.count(|kind| kind == Kind::Text) >= columns.len().clamp(1, 2)
    };
    // "latitude, 45.2" is a note above the table, and "2024-01-31" alone a title.
    let leads_with_value = |row: &Row| {
        columns
            .iter()
            .map(|&column| at(row, column))
            .find(|&kind| kind != Kind::Empty)
            .is_some_and(Kind::is_value)
    };
    let is_data = |row: &Row| leads_with_value(row) && row.cells.len() >= kinds.len().min(2);
    let mut start = rows
        .iter()
        .position(is_data)
        .or(rows.iter().position(|row| row.count(Kind::is_value) > 0))
        .unwrap_or(0);

    // A small table of notes may stand above the real one, which then has a header of its own.
    let is_alike = |row: &Row| {
        row.cells.len() == kinds.len()
            && columns
                .iter()
                .all(|&column| [kinds[column], Kind::Empty].contains(&row.kinds[column]))
    };
    let unlike = rows[start..].iter().take(20).take_while(|row| !is_alike(row)).count();
    if let Some(names) = (start..start + unlike)
        .rfind(|&position| is_names(&rows[position]) && position + 1 < rows.len())
    {
        start = names + 1;
    }
    // Between the header and the data, a row with numbers is data with a bad cell, to be reported.
    let damaged = rows[..start]
        .iter()
        .rev()
        .take_while(|row| values(row) > 0 && row.cells.len() == kinds.len())
        .count();
    if damaged < start
        && is_names(&rows[start - damaged - 1])
        && rows[start - damaged - 1].cells.len() == kinds.len()
    {
        start - damaged
    } else {
        start
    }
}

fn alignment<'a>(rows: impl Iterator<Item = &'a [Range<usize>]>) -> Option<Vec<Range<usize>>> {
    let widen = |all: Vec<Range<usize>>, row: Vec<Range<usize>>| {
        all.iter()
            .zip(row)
            .map(|(all, own)| all.start.min(own.start)..all.end.max(own.end))
            .collect()
    };
    rows.map(<[_]>::to_vec)
        .reduce(widen)
        .filter(|columns| columns.windows(2).all(|pair| pair[0].end <= pair[1].start))
}
