//! Streaming the lines of a text table: comments, footers, and cells that have slipped.

use std::io::Read;

use super::cell::Cell;
use super::collect::{Collector, Skip};
use super::formats::ipac::Ipac;
use super::kind::Kind;
use super::layout::Layout;
use super::lines::{Lines, MAX_LINE_BYTES};
use super::numbers::{self, Fault};
use super::parsed::Outcome;
use super::request::Request;
use super::split::{Cells, Separator, is_comment, is_rule};
use crate::Error;

/// The head ends after this many lines that are not comments, or this many bytes.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 1 << 20;
/// The most lines of notes, such as a total, that may follow the data.
const MOST_FOOTER_LINES: usize = 30;

/// The times, and a table of all the rest. If the text was made from another format, `origin` names
/// that, and tabs separate its cells.
pub(super) fn read(source: impl Read, request: Request, origin: Option<&str>) -> Outcome {
    let encoding =
        if origin.is_some() { Some("utf-8") } else { request.options.encoding.as_deref() };
    let mut lines = Lines::new(source, encoding)?;
    let mut head = head(&mut lines)?;
    let ipac = if origin.is_none() { Ipac::take_over(&mut head)? } else { None };
    let origin = origin.or(ipac.as_ref().map(|_| "an IPAC table"));
    let layout = Layout::find(&head, request, origin.map(|_| Separator::Byte(b'\t')))?;

    let mut reader = Reader::new(&layout, request, &head)?;
    for (index, line) in head.iter().enumerate().skip(layout.first) {
        reader.take_line(index + 1, line)?;
    }
    while let Some((number, line)) = lines.next()? {
        match &ipac {
            Some(ipac) => reader.take_line(number, &ipac.with_tabs(number, &line)?)?,
            None => reader.take_line(number, &line)?,
        }
    }
    let (times, mut table) = reader.finish()?;

    let plain = format!("{}, {}", lines.encoding.name(), layout.separator.describe());
    let header = layout
        .headers
        .first()
        .map_or("no header".to_owned(), |header| format!("header on line {}", header.index + 1));
    table.layout =
        format!("{}, {header}, data from line {}", origin.unwrap_or(&plain), layout.first + 1);
    table.notices.extend(lines.overruled.then(|| {
        format!(
            "the file marks itself as {}, and was read so in spite of --encoding",
            lines.encoding.name()
        )
    }));
    Ok((times, table))
}

fn head(lines: &mut Lines) -> Result<Vec<String>, Error> {
    let mut head = Vec::new();
    let mut counted = 0;
    let mut bytes = 0;
    while counted < HEAD_LINES
        && (bytes < HEAD_BYTES || counted < 10)
        && head.len() < 1000 * HEAD_LINES
        && bytes < 64 * HEAD_BYTES
    {
        let Some((_, line)) = lines.next()? else { break };
        counted +=
            usize::from(!is_comment(&line) && !line.trim().is_empty() && !line.starts_with('\\'));
        bytes += line.len();
        head.push(line.into_owned());
    }
    Ok(head)
}

struct Reader<'a> {
    layout: &'a Layout,
    request: Request<'a>,
    collector: Collector<'a>,
    /// The column that tells data from words: that of the times, if there is one.
    leading: usize,
    last_used: usize,
    /// Whether an empty line stands for a missing value.
    counts_empty_lines: bool,
    cells: Cells,
    /// A record whose quoted cell runs on over the end of its line.
    unfinished: Option<(usize, String)>,
    /// Lines since the last row of data. They are of no interest at the end of the file.
    pending: Vec<(Skip, usize)>,
    /// A line of words, which is a mistake unless no data follow.
    footer: Option<Error>,
}

impl<'a> Reader<'a> {
    fn new(layout: &'a Layout, request: Request<'a>, head: &[String]) -> Result<Self, Error> {
        let collector = Collector::new(layout, request)?;
        let used = collector.columns();
        let is_double_spaced =
            head[layout.first..].iter().skip(1).step_by(2).all(|line| line.trim().is_empty());
        Ok(Self {
            layout,
            request,
            leading: used[0],
            last_used: used.into_iter().max().unwrap_or(0),
            collector,
            counts_empty_lines: layout.width() == 1 && !is_double_spaced,
            cells: Cells::new(layout.separator),
            unfinished: None,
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
            && !(self.request.has_step() && numbers::is_missing(line.trim()))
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
            let is_step = self.request.has_step()
                && self.request.options.conditions.is_empty()
                && (self.counts_empty_lines || self.cells.len() > 1);
            self.postpone(if is_step { Skip::BlankStep } else { Skip::Blank }, line);
            return Ok(());
        }
        let lead = self.cells.get(self.leading);
        let is_data = lead.starts_with(|c: char| c.is_ascii_digit())
            || numbers::is_missing(lead)
            || numbers::is_number(lead)
            || super::dates::is_date(lead)
            || (self.request.has_step() && Kind::of(lead, self.request.options) != Kind::Text);
        let is_words = !is_data;
        if is_words && self.layout.headers.iter().any(|header| header.names == self.cells.to_vec())
        {
            self.collector.skip(Skip::Header, line);
            return Ok(());
        }
        let is_note =
            self.footer.is_some() || filled == 1 || !lead.contains(|c: char| c.is_ascii_digit());
        if is_words
            && is_note
            && self.collector.count > 0
            && lead.parse::<f64>().is_err()
            && self.pending.len() < MOST_FOOTER_LINES
        {
            let fault =
                if self.collector.times.is_dates() { Fault::NotADate } else { Fault::NotANumber };
            let hint = if self.request.has_step() {
                "; if it marks a missing value, name it with --missing"
            } else {
                ""
            };
            self.footer.get_or_insert(Cell::Text(lead).refused(
                line,
                self.leading,
                &format!("{}{hint}", fault.reason()),
            ));
            self.postpone(Skip::Footer, line);
            return Ok(());
        }
        if let Some(error) = self.footer.take() {
            return Err(error);
        }
        while let Some((reason, line)) = self.pending.pop() {
            self.collector.skip(reason, line);
        }
        if filled != self.layout.width() {
            self.fit_to_columns(line, filled)?;
        }
        let cells = &self.cells;
        self.collector.take(line, |column| Cell::Text(cells.get(column)))
    }

    /// A row of another width may have its cells in the wrong columns.
    fn fit_to_columns(&mut self, line: usize, filled: usize) -> Result<(), Error> {
        let layout = self.layout;
        let width = layout.width();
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
                    && layout.headers.first().is_some_and(|header| header.names.len() >= filled);
                let has_words_after = (self.last_used + 1..width)
                    .any(|column| matches!(layout.kinds[column], Kind::Text | Kind::OtherDate))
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

    fn postpone(&mut self, reason: Skip, line: usize) {
        if self.pending.len() < MOST_FOOTER_LINES {
            self.pending.push((reason, line))
        } else {
            self.collector.skip(reason, line)
        }
    }

    fn finish(mut self) -> Outcome {
        if let Some((line, _)) = self.unfinished {
            return Err(unclosed(line));
        }
        for (reason, line) in self.pending.into_iter().filter(|(reason, _)| *reason == Skip::Footer)
        {
            self.collector.skip(reason, line);
        }
        self.collector.finish()
    }
}

fn unclosed(line: usize) -> Error {
    Error::BadLine { line, reason: "opens a quote that is never closed".into() }
}
