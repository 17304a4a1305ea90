//! Where a row's time comes from.

use super::cell::Cell;
use super::columns::{self, described, unsettled};
use super::dates::Shift;
use super::kind::Kind;
use super::layout::Layout;
use super::parts::{self, Parts};
use super::pattern;
use super::time_column::TimeColumn;
use super::zones::{self, Stated};
use crate::{Error, ReadOptions};

pub(super) enum TimeSource {
    Column(usize),
    Parts(Parts),
    /// The cells with spaces between them, for the caller's pattern.
    Joined(Vec<usize>),
    Step(f64),
}

impl TimeSource {
    pub fn step(step: f64) -> Result<Self, Error> {
        if (1e-280..1e280).contains(&step) {
            return Ok(Self::Step(step));
        }
        Err(Error::NotATable {
            reason: format!("--step must be positive and finite, but is {step:?}"),
        })
    }

    /// The columns take along a time of day and a zone that follow them.
    pub fn new(
        layout: &Layout,
        columns: &[usize],
        options: &ReadOptions,
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut columns = columns.to_vec();
        let last = columns[columns.len() - 1];
        let is_dates = matches!(layout.kinds[last], Kind::Date | Kind::OtherDate);
        if columns.len() == 1
            && is_dates
            && !layout.has_clocks(last)
            && layout.kinds.get(last + 1) == Some(&Kind::Clock)
        {
            columns.push(last + 1);
            notices.push(format!("the time of day was taken from column {}", last + 2));
        }
        if let Some(next) = words_after(layout, &columns)
            && is_halves(layout, &columns)
        {
            columns.push(next);
            notices.push(format!("AM or PM was taken from {}", described(layout, next)));
        }
        if let Some(next) = words_after(layout, &columns)
            && is_zones(layout, &columns)
        {
            columns.push(next);
            notices.push(format!("the time zone was taken from {}", described(layout, next)));
        }
        if let [only] = columns[..] {
            return Ok(Self::Column(only));
        }
        let first = layout.cells(columns[0]).next().unwrap_or_default();
        let parts = Parts::new(layout, &columns);
        match (options.time_format.as_deref(), parts) {
            (Some("number"), _) => {
                Err(unsettled(layout, "several columns do not make a number", "time"))
            }
            (Some(format), Some(parts))
                if parts.date().is_some() && pattern::parse(first, format, None).is_some() =>
            {
                Ok(Self::Parts(parts))
            }
            (Some(_), _) => Ok(Self::Joined(columns)),
            (None, Some(mut parts)) => {
                notices.append(&mut parts.notices);
                Ok(Self::Parts(parts))
            }
            (None, None) => {
                let reason = "those columns do not make a date: it takes a year, month, day, hour, minute and second as far as they go, or a date and a time of day";
                Err(unsettled(layout, reason, "time"))
            }
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        match self {
            Self::Column(column) => vec![*column],
            Self::Parts(parts) => parts.columns(),
            Self::Joined(columns) => columns.clone(),
            Self::Step(_) => Vec::new(),
        }
    }

    pub fn name(&self, layout: &Layout) -> String {
        match self {
            Self::Column(column) => columns::name(layout, *column),
            Self::Parts(parts) => {
                parts.date().map_or("date".into(), |date| columns::name(layout, date))
            }
            Self::Joined(_) => "date".into(),
            Self::Step(_) => "time".into(),
        }
    }

    /// What the file says about the zone of those dates that have none.
    pub fn stated_zone(&self, layout: &Layout) -> Stated {
        let own = self.columns();
        let names_and_units =
            layout.headers.iter().filter(|header| header.index >= layout.headers[0].index);
        let above = names_and_units
            .flat_map(|header| own.iter().filter_map(|&column| header.names.get(column)));
        let has_zones = |column: usize| {
            layout.kinds[column] == Kind::Text
                && layout.name(column).is_some_and(zones::is_name_of_zones)
                && layout.name(column) != Some("zone")
        };
        match zones::stated(above.map(String::as_str), &layout.notes) {
            Stated::Nothing if (0..layout.width()).any(has_zones) => Stated::Unclear,
            stated => stated,
        }
    }

    /// A column to collect these times in.
    pub fn empty_column<'a>(
        &self,
        layout: &Layout,
        options: &'a ReadOptions,
        notices: &mut Vec<String>,
    ) -> TimeColumn<'a> {
        match *self {
            Self::Column(column) => {
                let sample: Vec<&str> = layout.cells(column).collect();
                TimeColumn::new(
                    options,
                    &sample,
                    layout.decimal_mark(column, options.decimal),
                    notices,
                )
            }
            Self::Parts(_) | Self::Joined(_) => TimeColumn::dates(options),
            Self::Step(_) => TimeColumn::Numbers { times: Vec::new(), mark: None },
        }
    }

    /// Adds the time of a row, which is so many `steps` from the first. False if it has none.
    #[inline]
    pub fn push<'a>(
        &self,
        times: &mut TimeColumn,
        line: usize,
        steps: usize,
        cell: impl Fn(usize) -> Cell<'a>,
    ) -> Result<bool, Error> {
        let mut push = |time: Cell, shift: Shift, column: usize| match time.is_missing() {
            true => Ok(false),
            false => times
                .push(time, shift)
                .map(|()| true)
                .map_err(|fault| time.refused(line, column, fault.reason())),
        };
        match self {
            Self::Column(column) => push(cell(*column), Shift::default(), *column),
            Self::Step(step) => push(Cell::Number(steps as f64 * step), Shift::default(), 0),
            Self::Parts(parts) => match parts.read(line, cell)? {
                Some((day, shift)) => push(day, shift, parts.date().unwrap_or(0)),
                None => Ok(false),
            },
            Self::Joined(columns) if columns.iter().any(|&column| cell(column).is_missing()) => {
                Ok(false)
            }
            Self::Joined(columns) => {
                let texts: Vec<_> = columns.iter().map(|&column| cell(column).text()).collect();
                push(Cell::Text(&texts.join(" ")), Shift::default(), columns[0])
            }
        }
    }
}

/// The column after those of the times, if it holds words and is not one of them.
fn words_after(layout: &Layout, times: &[usize]) -> Option<usize> {
    let next = times.last()? + 1;
    (layout.kinds.get(next) == Some(&Kind::Text) && !times.contains(&next)).then_some(next)
}

/// Whether the column after those of the times has AM and PM.
fn is_halves(layout: &Layout, times: &[usize]) -> bool {
    let last = times[times.len() - 1];
    let is_of_half_day = |clock: &str| {
        let hour = clock.split(':').next().and_then(|hour| hour.parse::<u8>().ok());
        hour.is_some_and(|hour| (1..=12).contains(&hour)) && !clock.contains(char::is_alphabetic)
    };
    times.len() > 1
        && layout.kinds[last] == Kind::Clock
        && layout.cells(last).all(is_of_half_day)
        && layout.cells(last + 1).all(|cell| parts::is_afternoon(cell).is_some())
}

/// Whether it has their zones. Without a name, `HST` and `WEST` are more likely labels.
fn is_zones(layout: &Layout, times: &[usize]) -> bool {
    let next = times[times.len() - 1] + 1;
    let has_clock = |&column: &usize| {
        matches!(layout.kinds[column], Kind::Date | Kind::Clock) && layout.has_clocks(column)
    };
    let has_hours = times.len() > 3 || times.iter().any(has_clock);
    let names_own = times
        .iter()
        .filter_map(|&column| layout.name(column))
        .any(|name| matches!(zones::named_in(name), Stated::Offset(_)));
    let name = layout.aligned_name(next);
    let is_zone = |cell: &str| match cell {
        "CST" => parts::is_american(layout, next),
        "HST" | "WEST" | "WET" | "Z" | "z" => name.is_some(),
        _ => zones::offset(cell).is_some(),
    };
    has_hours
        && !names_own
        && name.is_none_or(zones::is_name_of_zones)
        && layout.cells(next).all(is_zone)
}
