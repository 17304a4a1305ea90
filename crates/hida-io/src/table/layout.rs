//! Finding the separator, the header and the first row of data in the head of a file.

use std::ops::Range;

use super::split::{Cells, Separator, is_comment, is_rule};
use super::{dates, numbers};
use crate::{Error, ReadOptions};

/// The lines at the end of the head that stand for the data.
const SAMPLED: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Empty,
    Number,
    Date,
    Clock,
    Text,
}

impl Kind {
    fn of(cell: &str, options: &ReadOptions) -> Self {
        match cell {
            _ if numbers::is_missing(cell) => Self::Empty,
            _ if options
                .time_format
                .as_deref()
                .is_some_and(|pattern| dates::parse_with(cell, pattern).is_some())
                && !numbers::is_number(cell) =>
            {
                Self::Date
            }
            _ if numbers::is_number(cell) => Self::Number,
            _ if dates::is_date(cell) => Self::Date,
            _ if dates::is_clock(cell) => Self::Clock,
            _ if options.missing.iter().any(|marker| marker == cell) => Self::Empty,
            _ => Self::Text,
        }
    }

    pub fn is_value(self) -> bool {
        matches!(self, Self::Number | Self::Date)
    }
}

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
    /// The rows that may hold names, the likeliest first, each with its index in the head.
    pub headers: Vec<(usize, Vec<String>)>,
    /// The index in the head of the first row of data.
    pub first: usize,
    /// The first rows of data.
    pub sample: Vec<Vec<String>>,
    /// The range of characters that each column keeps to, if they are aligned.
    pub alignment: Option<Vec<Range<usize>>>,
}

impl Layout {
    /// `least_width` is the number of columns that the caller needs.
    pub fn find(head: &[String], options: &ReadOptions, least_width: usize) -> Result<Self, Error> {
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
                .filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
                .collect::<Vec<Row>>()
        };

        let tail = &lines[lines.len().saturating_sub(SAMPLED)..];
        let whole_line = (least_width == 1).then_some(Separator::Nothing);
        let separators =
            whole_line.into_iter().chain(b"\t;|,".map(Separator::Byte)).chain([Separator::Blanks]);
        let mut best_score = 0.0;
        let mut best = (Separator::Nothing, 0);
        for separator in separators {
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
                    "the file has one column, but a time and a value are needed"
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
        let start = first_data(&rows, &kinds);
        let headers = headers(head, &rows[..start], rows[start].index, separator, width);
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
        values / (values + broken) * if row.cells.len() == width { 1.0 } else { 0.5 }
    };
    (with_values().map(cleanness).sum(), width)
}

fn usual_kind(kinds: impl Iterator<Item = Kind> + Clone) -> Kind {
    let count = |kind: Kind| kinds.clone().filter(|&other| other == kind).count();
    [Kind::Text, Kind::Clock, Kind::Date, Kind::Number]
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

fn headers(
    head: &[String],
    above: &[Row],
    first: usize,
    separator: Separator,
    width: usize,
) -> Vec<(usize, Vec<String>)> {
    // Aligned names may hold single spaces.
    let refitted = |line: &str, cells: Vec<String>| {
        let wide: Vec<String> = line
            .split("  ")
            .flat_map(|part| part.split('\t'))
            .map(str::trim)
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect();
        if separator == Separator::Blanks && cells.len() != width && wide.len() == width {
            wide
        } else {
            cells
        }
    };
    let filled = |cells: &[String]| cells.iter().filter(|cell| !cell.is_empty()).count();
    let nearest = above
        .iter()
        .rev()
        .take(4)
        .rev()
        .map(|row| (row.index, refitted(&head[row.index], row.cells.clone())));
    let mut headers: Vec<_> = nearest.filter(|(_, cells)| filled(cells) >= width.min(2)).collect();
    if let Some(index) = (0..first)
        .rfind(|&index| is_comment(&head[index]) && head[index].contains(char::is_alphanumeric))
    {
        let line = head[index].trim_start_matches(['#', '%', '!', '/', ' ']);
        let mut cells = Cells::new(separator);
        cells.split(line);
        headers.extend(
            Some((index, refitted(line, cells.to_vec())))
                .filter(|(_, cells)| cells.len() == width && headers.is_empty()),
        );
    }
    // Titles are set off by an empty line, group names leave cells empty, and units come second.
    let is_set_off = |index: usize| head[index..first].iter().any(|line| line.trim().is_empty());
    headers.sort_by_key(|(index, cells)| {
        (cells.len() != width, is_set_off(*index), std::cmp::Reverse(filled(cells)))
    });
    let fits = headers.first().map(|header| header.1.len() == width);
    headers.retain(|header| Some(header.1.len() == width) == fits);
    headers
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
