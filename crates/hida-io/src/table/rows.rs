//! Streaming the rows into numbers, and accounting for every one that is left out.

use std::io::Read;

use super::columns::{self, Chosen, decimal_mark};
use super::layout::{Kind, Layout};
use super::lines::{Lines, MAX_LINE_BYTES};
use super::markers;
use super::numbers::{self, Fault};
use super::parsed::{Collected, Table};
use super::split::{Cells, Separator, is_comment, is_rule};
use super::time_column::TimeColumn;
use super::wording::{quoted, rows};
use crate::{Decimal, Error, ReadOptions};

/// The head ends after this many lines that are not comments, or this many bytes.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 1 << 20;
/// The most lines of notes, such as a total, that may follow the data.
const MOST_FOOTER_LINES: usize = 30;

const REASONS: [&str; 7] = [
    "with no time",
    "with no value",
    "with no error",
    "with no cells filled",
    "of comment or dashes",
    "repeating the header",
    "of text below the data",
];

#[derive(Clone, Copy)]
enum Skip {
    NoTime,
    NoValue,
    NoError,
    Blank,
    Comment,
    Header,
    Footer,
}

/// The times, and a table of all the rest.
pub(super) fn read(
    source: impl Read,
    options: &ReadOptions,
    needs_values: bool,
) -> Result<(Collected, Table), Error> {
    let mut lines = Lines::new(source, options.encoding.as_deref())?;
    let mut head = Vec::new();
    let mut counted = 0;
    let mut bytes = 0;
    while counted < HEAD_LINES
        && (bytes < HEAD_BYTES || counted < 10)
        && head.len() < 1000 * HEAD_LINES
        && bytes < 64 * HEAD_BYTES
    {
        let Some((_, line)) = lines.next()? else { break };
        counted += usize::from(!is_comment(&line) && !line.trim().is_empty());
        bytes += line.len();
        head.push(line.into_owned());
    }
    let layout = Layout::find(&head, options, 1 + usize::from(needs_values))?;
    let mut reader = Reader::new(&layout, options, needs_values)?;
    for (index, line) in head.iter().enumerate().skip(layout.first) {
        reader.take_line(index + 1, line)?;
    }
    while let Some((number, line)) = lines.next()? {
        reader.take_line(number, &line)?;
    }
    let header = layout
        .headers
        .first()
        .map_or("no header".to_owned(), |header| format!("header on line {}", header.0 + 1));
    let described = format!(
        "{}, {}, {header}, data from line {}",
        lines.encoding.name(),
        layout.separator.describe(),
        layout.first + 1
    );
    reader.finish(described)
}

/// A column of values or errors.
struct Measured {
    column: usize,
    mark: Option<Decimal>,
    numbers: Vec<f64>,
}

struct Reader<'a> {
    layout: &'a Layout,
    options: &'a ReadOptions,
    markers: Vec<f64>,
    chosen: Chosen,
    cells: Cells,
    /// A record whose quoted cell runs on over the end of its line.
    unfinished: Option<(usize, String)>,
    times: TimeColumn<'a>,
    /// The values and then the errors, as far as they are wanted.
    measured: Vec<Measured>,
    count: usize,
    table: Table,
    /// For each reason, the number of rows and the first line.
    skipped: [(usize, usize); REASONS.len()],
    /// Lines since the last row of data. They are of no interest at the end of the file.
    pending: Vec<(Skip, usize)>,
    /// A line of words, which is a mistake unless no data follow.
    footer: Option<Error>,
}

impl<'a> Reader<'a> {
    fn new(
        layout: &'a Layout,
        options: &'a ReadOptions,
        needs_values: bool,
    ) -> Result<Self, Error> {
        let mut table = Table::default();
        let chosen = Chosen::new(layout, options, needs_values, &mut table.notices)?;
        let mark = |column| decimal_mark(layout, column, options.decimal);
        let times = TimeColumn::new(
            options,
            &layout.cells(chosen.time).collect::<Vec<_>>(),
            mark(chosen.time),
            &mut table.notices,
        );
        let measured: Vec<_> = chosen
            .value
            .into_iter()
            .chain(chosen.error)
            .map(|column| Measured { column, mark: mark(column), numbers: Vec::new() })
            .collect();
        table.names = [chosen.time]
            .into_iter()
            .chain(measured.iter().map(|one| one.column))
            .map(|column| columns::name(layout, column))
            .collect();
        table.dates = times.is_dates();
        let markers = options
            .missing
            .iter()
            .filter_map(|marker| numbers::parse(marker.trim(), &mut None).ok())
            .collect();
        Ok(Self {
            layout,
            options,
            markers,
            chosen,
            cells: Cells::new(layout.separator),
            unfinished: None,
            times,
            measured,
            count: 0,
            table,
            skipped: Default::default(),
            pending: Vec::new(),
            footer: None,
        })
    }

    fn take_line(&mut self, number: usize, line: &str) -> Result<(), Error> {
        if let Some((first, mut record)) = self.unfinished.take() {
            record.extend(["\n", line]);
            if record.len() > MAX_LINE_BYTES || number - first > 1000 {
                return Err(unclosed(first));
            }
            if line.contains('"') && self.cells.split(&record) {
                return self.take_record(first);
            }
            self.unfinished = Some((first, record));
        } else if !line.starts_with(|c: char| c.is_ascii_digit())
            && (is_comment(line) || is_rule(line))
        {
            self.postpone(Skip::Comment, number);
        } else if self.cells.split(line) {
            return self.take_record(number);
        } else {
            self.unfinished = Some((number, line.to_owned()));
        }
        Ok(())
    }

    fn take_record(&mut self, line: usize) -> Result<(), Error> {
        let filled = self.cells.filled_len();
        if filled == 0 {
            self.postpone(Skip::Blank, line);
            return Ok(());
        }
        let column = self.chosen.time;
        let time = self.cells.get(column);
        let is_words = !time.starts_with(|c: char| c.is_ascii_digit())
            && !numbers::is_missing(time)
            && !numbers::is_number(time)
            && !super::dates::is_date(time);
        if is_words && self.layout.headers.iter().any(|header| header.1 == self.cells.to_vec()) {
            self.skip(Skip::Header, line);
            return Ok(());
        }
        let is_note =
            self.footer.is_some() || filled == 1 || !time.contains(|c: char| c.is_ascii_digit());
        if is_words
            && is_note
            && self.count > 0
            && time.parse::<f64>().is_err()
            && self.pending.len() < MOST_FOOTER_LINES
        {
            let fault = if self.times.is_dates() { Fault::NotADate } else { Fault::NotANumber };
            self.footer.get_or_insert(bad_cell(line, column, time, fault.reason()));
            self.postpone(Skip::Footer, line);
            return Ok(());
        }
        if let Some(error) = self.footer.take() {
            return Err(error);
        }
        while let Some((reason, line)) = self.pending.pop() {
            self.skip(reason, line);
        }
        self.fit_to_columns(line, filled)?;
        self.take_row(line)
    }

    /// A row of another width may have its cells in the wrong columns.
    fn fit_to_columns(&mut self, line: usize, filled: usize) -> Result<(), Error> {
        let layout = self.layout;
        let width = layout.width();
        let last_used = self
            .measured
            .iter()
            .map(|one| one.column)
            .chain(self.chosen.clock)
            .fold(self.chosen.time, usize::max);
        let is_shifted = match layout.separator {
            Separator::Blanks if filled < width => {
                let place = |span: &std::ops::Range<usize>| {
                    layout
                        .alignment
                        .as_ref()?
                        .iter()
                        .position(|column| column.start < span.end && span.start < column.end)
                };
                match self
                    .cells
                    .spans
                    .iter()
                    .map(place)
                    .collect::<Option<Vec<usize>>>()
                    .filter(|places| places.is_sorted_by(|a, b| a < b))
                {
                    Some(places) => {
                        let spans = std::mem::replace(&mut self.cells.spans, vec![0..0; width]);
                        places
                            .into_iter()
                            .zip(spans)
                            .for_each(|(place, span)| self.cells.spans[place] = span);
                        false
                    }
                    // Only a missing word at the end, or a lone time, leaves no doubt.
                    None => filled > 1 && layout.kinds[filled..].iter().any(|kind| kind.is_value()),
                }
            }
            // Extra words at the end of a row, or in a column of words after those in use, shift nothing.
            _ if filled > width => {
                let is_named = layout.separator != Separator::Blanks
                    && layout.headers.first().is_some_and(|header| header.1.len() >= filled);
                let has_words_after = (last_used + 1..width)
                    .any(|column| layout.kinds[column] == Kind::Text)
                    || !numbers::is_number(self.cells.get(width));
                !(is_named || has_words_after)
            }
            _ => false,
        };
        let reason = || {
            format!(
                "has {filled} cells where the other rows have {width}, so it is not clear which is which"
            )
        };
        if is_shifted { Err(Error::BadLine { line, reason: reason() }) } else { Ok(()) }
    }

    fn take_row(&mut self, line: usize) -> Result<(), Error> {
        let column = self.chosen.time;
        let time = self.cells.get(column);
        if numbers::is_missing(time) {
            self.skip(Skip::NoTime, line);
            return Ok(());
        }
        let joined = self.chosen.clock.map(|clock| format!("{time} {}", self.cells.get(clock)));
        let time = joined.as_deref().map_or(time, str::trim_end);
        self.times.push(time).map_err(|fault| bad_cell(line, column, time, fault.reason()))?;

        let mut row = [0.0; 2];
        for (index, Measured { column, mark, .. }) in self.measured.iter_mut().enumerate() {
            let text = self.cells.get(*column);
            let is_marked = || {
                numbers::is_missing(text)
                    || self
                        .options
                        .missing
                        .iter()
                        .any(|marker| marker.trim().eq_ignore_ascii_case(text))
            };
            let hint = |reason: &str| {
                bad_cell(
                    line,
                    *column,
                    text,
                    &format!("{reason}; if it marks a missing value, name it with --missing"),
                )
            };
            match numbers::parse(text, mark) {
                Ok(number) if self.markers.contains(&number) => {}
                Ok(number) if index == 1 && number < 0.0 => {
                    return Err(hint("is negative, but errors are standard deviations"));
                }
                Ok(number) => {
                    row[index] = number;
                    continue;
                }
                Err(_) if is_marked() => {}
                Err(Fault::EitherMark) => {
                    return Err(bad_cell(line, *column, text, Fault::EitherMark.reason()));
                }
                Err(fault) => return Err(hint(fault.reason())),
            }
            self.times.pop();
            self.skip([Skip::NoValue, Skip::NoError][index], line);
            return Ok(());
        }
        self.measured.iter_mut().zip(row).for_each(|(one, number)| one.numbers.push(number));
        if self
            .table
            .line_starts
            .last()
            .is_none_or(|(row, first)| first + (self.count - row) != line)
        {
            self.table.line_starts.push((self.count, line));
        }
        self.count += 1;
        Ok(())
    }

    fn skip(&mut self, reason: Skip, line: usize) {
        let (count, first) = &mut self.skipped[reason as usize];
        *first = if *count == 0 { line } else { line.min(*first) };
        *count += 1;
    }

    fn postpone(&mut self, reason: Skip, line: usize) {
        if self.pending.len() < MOST_FOOTER_LINES {
            self.pending.push((reason, line))
        } else {
            self.skip(reason, line)
        }
    }

    fn finish(mut self, layout: String) -> Result<(Collected, Table), Error> {
        if let Some((line, _)) = self.unfinished {
            return Err(unclosed(line));
        }
        for (reason, line) in std::mem::take(&mut self.pending) {
            if matches!(reason, Skip::Footer) {
                self.skip(reason, line);
            }
        }
        let mut table = self.table;
        table.layout = layout;
        for (reason, (count, first)) in
            REASONS.into_iter().zip(self.skipped).filter(|(_, tally)| tally.0 > 0)
        {
            let place = if count == 1 { "line" } else { "first on line" };
            table.notices.push(format!("skipped {} {reason} ({place} {first})", rows(count)));
        }
        if self.count == 0 {
            return Err(Error::NotATable {
                reason: format!("no row can be used: {}", table.notices.join("; ")),
            });
        }
        let (times, date_order) = self.times.finish(&mut table.notices)?;
        table.date_order = date_order;
        for (name, one) in ["value", "error"].into_iter().zip(&self.measured) {
            let notices = markers::notices(name, &one.numbers, |row| table.line(row));
            table.notices.extend(notices);
        }
        let mut numbers = self.measured.into_iter().map(|one| one.numbers);
        table.value = numbers.next().unwrap_or_default();
        table.error = numbers.next();
        Ok((times, table))
    }
}

fn bad_cell(line: usize, column: usize, text: &str, reason: &str) -> Error {
    Error::BadCell { line, column: column + 1, text: quoted(text), reason: reason.to_owned() }
}

fn unclosed(line: usize) -> Error {
    Error::BadLine { line, reason: "opens a quote that is never closed".into() }
}
