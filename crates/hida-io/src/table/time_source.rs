//! Where a row's time comes from.

use super::cell::Cell;
use super::columns::{self, described, unsettled};
use super::dates::Shift;
use super::layout::{Kind, Layout};
use super::parts::Parts;
use super::time_column::TimeColumn;
use super::{names, pattern, zones};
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

    /// A single column of dates takes along a time of day and a zone that follow it.
    pub fn new(
        layout: &Layout,
        columns: &[usize],
        options: &ReadOptions,
        notices: &mut Vec<String>,
    ) -> Result<Self, Error> {
        let mut columns = columns.to_vec();
        if let [dates] = columns[..]
            && matches!(layout.kinds[dates], Kind::Date | Kind::OtherDate)
        {
            if !layout.has_clocks(dates) && layout.kinds.get(dates + 1) == Some(&Kind::Clock) {
                columns.push(dates + 1);
                notices.push(format!("the time of day was taken from column {}", dates + 2));
            }
            let next = dates + columns.len();
            if is_zones(layout, next) && layout.has_clocks(next - 1) {
                columns.push(next);
                notices.push(format!("the time zone was taken from {}", described(layout, next)));
            }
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
            (None, Some(parts)) => Ok(Self::Parts(parts)),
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

/// Without a name that says so, `HST` and `WEST` are more likely labels.
fn is_zones(layout: &Layout, column: usize) -> bool {
    let name = layout.aligned_name(column).map(names::simplified).unwrap_or_default();
    let is_named = name.starts_with("tz") || name.ends_with("zone");
    let is_zone = |cell: &str| {
        zones::offset(cell).is_some()
            && (is_named || !["HST", "WEST", "WET", "Z", "z"].contains(&cell))
    };
    layout.kinds.get(column) == Some(&Kind::Text) && layout.cells(column).all(is_zone)
}
