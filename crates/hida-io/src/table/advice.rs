//! Notices about a choice of columns that can be read, but may not be what the caller means.

use super::choice::{Chosen, partner};
use super::columns::{argument, described};
use super::kind::Kind;
use super::layout::Layout;
use super::parsed::Collected;
use super::parts::Parts;
use super::time_source::TimeSource;
use super::wording::quoted;
use super::{names, numbers, pattern};
use crate::ReadOptions;

/// Dates without separators, by their number of digits.
const COMPACT: [(usize, &str); 5] =
    [(6, "%Y%m"), (7, "%Y%j"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")];
const WORDS_OF_RATE: [&str; 6] = [
    "increment",
    "sampleinterval",
    "samplinginterval",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
];

pub(super) struct Advice<'a> {
    pub layout: &'a Layout,
    pub options: &'a ReadOptions,
    pub chosen: &'a Chosen,
    /// The columns that have a use, those that pick rows among them.
    pub used: &'a [usize],
}

impl Advice<'_> {
    pub fn notices(&self, times: &Collected) -> Vec<String> {
        let mixed = self.several_series();
        let repeated =
            self.coarse_times(times).filter(|_| mixed.is_none() && self.chosen.group.is_none());
        let of_column = match (&self.chosen.time, times) {
            (&TimeSource::Column(time), Collected::Numbers(_)) => self
                .row_numbers(time)
                .or_else(|| self.compact_dates(time))
                .or_else(|| self.unused_dates()),
            _ => None,
        };
        [self.unused_errors(), self.unused_mask(), mixed, repeated, of_column]
            .into_iter()
            .flatten()
            .collect()
    }

    fn unused(&self) -> impl Iterator<Item = usize> {
        (0..self.layout.width()).filter(|column| !self.used.contains(column))
    }

    fn unused_errors(&self) -> Option<String> {
        let errors = partner(self.layout, self.chosen.value?)
            .filter(|column| !self.used.contains(column))?;
        let (column, argument) = (described(self.layout, errors), argument(self.layout, errors));
        let notice = format!(
            "{column} looks like the errors but is not used; to use it, pass --error {argument}"
        );
        self.chosen.error.is_none().then_some(notice)
    }

    /// astropy may write a column's mask beside it.
    fn unused_mask(&self) -> Option<String> {
        let name = format!("{}.mask", self.layout.name(self.chosen.value?)?);
        let mask = self.unused().find(|&column| self.layout.name(column) == Some(&name))?;
        Some(format!(
            "{} masks values, but is not used; to leave those out, pass --where {}=False",
            described(self.layout, mask),
            mask + 1
        ))
    }

    fn several_series(&self) -> Option<String> {
        let layout = self.layout;
        let has_labels = |&column: &usize| {
            layout.sure_name(column).is_some_and(names::is_label) && layout.labels(column).len() > 1
        };
        let column = self.unused().find(has_labels)?;
        let argument = argument(layout, column);
        Some(format!(
            "{} has {}, but all rows are read as one series; to pick one, pass --where {argument}=LABEL, or for an offset and a noise each, --group {argument}",
            described(layout, column),
            layout.labels(column).join(", "),
        ))
    }

    /// The times may be only a part of the date.
    fn coarse_times(&self, times: &Collected) -> Option<String> {
        let layout = self.layout;
        let own = self.chosen.time.columns();
        let (rows, repeats) = times.rows_and_repeats();
        let by_name = Parts::named_in(layout)
            .filter(|all| all.len() > own.len() && own.iter().any(|column| all.contains(column)));
        if repeats == 0 || (by_name.is_none() && (rows < 8 || 2 * repeats < rows)) {
            return None;
        }
        let clock = self.unused().find(|&column| layout.kinds[column] == Kind::Clock);
        let finer = by_name.or_else(|| Some([&own[..], &[clock?]].concat()));
        let remedy = finer.map_or(
            "if further columns hold a part of it, list them all in --time".into(),
            |all| {
                let arguments: Vec<String> =
                    all.iter().map(|&column| argument(layout, column)).collect();
                format!("to join the parts of the date, pass --time {}", arguments.join(","))
            },
        );
        Some(format!("{repeats} of the {rows} rows have the time of the row before; {remedy}"))
    }

    /// Instruments often number their samples, and give the step in the header.
    fn row_numbers(&self, time: usize) -> Option<String> {
        let layout = self.layout;
        let is_rate =
            |text: &String| WORDS_OF_RATE.iter().any(|word| names::simplified(text).contains(word));
        if !layout.counts_rows(time) || !layout.notes.iter().any(is_rate) {
            return None;
        }
        let above = layout.headers.iter().find_map(|header| {
            Some((
                header.index,
                header.names.iter().position(|name| names::stem(name) == "increment")?,
            ))
        });
        let step = above.and_then(|(index, column)| {
            let below = layout.headers.iter().find(|header| header.index == index + 1)?;
            numbers::parse(below.names.get(column)?, &mut None).ok()
        });
        let step = step.map_or("DT".to_owned(), |step| format!("{step:?}"));
        let value = argument(layout, self.chosen.value?);
        Some(format!(
            "the times only count the rows, but the header gives their spacing; for true times, pass --step {step} --value {value}"
        ))
    }

    fn compact_dates(&self, time: usize) -> Option<String> {
        let cells: Vec<&str> = self.layout.cells(time).collect();
        let (digits, format) = COMPACT
            .into_iter()
            .find(|(digits, _)| Some(*digits) == cells.first().map(|first| first.len()))?;
        let is_date = |cell: &&str| {
            cell.len() == digits
                && ["18", "19", "20"].iter().any(|century| cell.starts_with(century))
                && pattern::parse(cell, format, None).is_some()
        };
        (self.options.time_format.is_none() && cells.len() > 2 && cells.iter().all(is_date)).then(|| {
            format!("times such as {} look like dates but were read as numbers; if they are dates, pass --time-format {format}", quoted(cells[0]))
        })
    }

    fn unused_dates(&self) -> Option<String> {
        let dates = self
            .unused()
            .find(|&column| self.options.time.is_none() && self.layout.looks_dated(column))?;
        let (column, argument) = (described(self.layout, dates), argument(self.layout, dates));
        Some(format!(
            "{column} looks like dates but is not used; to use it, pass --time {argument}"
        ))
    }
}
