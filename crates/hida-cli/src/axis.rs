//! The times that results are given at.

use std::borrow::Cow;

use hida_io::{ReadOptions, Table, Times};

use crate::arguments::MOST_GRID_POINTS;
use crate::failure::{Failure, Result};

/// Times from an origin. A grid is never held whole, since it may be larger than the memory.
enum Points<'a> {
    Listed(Cow<'a, [f64]>),
    Even { start: f64, stop: f64, count: usize },
}

/// Times to report at, and how to print them.
pub struct Axis<'a> {
    pub origin: f64,
    points: Points<'a>,
    pub dates: bool,
    has_unknown_zone: bool,
    /// Whether steps are over a millisecond and were not read, so that dates need no nanoseconds.
    is_coarse_grid: bool,
}

impl<'a> Axis<'a> {
    pub fn of(table: &'a Table) -> Self {
        Self {
            origin: table.origin,
            points: Points::Listed(table.since_origin().into()),
            dates: table.dates,
            has_unknown_zone: table.has_unknown_zone(),
            is_coarse_grid: false,
        }
    }

    /// The `count` times that follow those of the table.
    pub fn ahead(table: &'a Table, count: usize) -> Result<Self> {
        let no_step =
            || Failure::Data("--ahead needs data at two times at least, to know their step".into());
        let times = table.steps_ahead(count).ok_or_else(no_step)?;
        let latest = table.since_origin().iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let is_coarse_grid = (times[0] - latest) * 86_400e3 > 1.0;
        Ok(Self { points: Points::Listed(times.into()), is_coarse_grid, ..Self::of(table) })
    }

    pub fn len(&self) -> usize {
        match &self.points {
            Points::Listed(times) => times.len(),
            Points::Even { count, .. } => *count,
        }
    }

    /// A row's time, from the origin.
    pub fn since(&self, row: usize) -> f64 {
        match self.points {
            Points::Listed(ref times) => times[row],
            Points::Even { start, stop, count } => of_grid(start, stop, count, row),
        }
    }

    /// How to print a row's time as a date. That gives `None` for a number.
    pub fn date_speller(&self) -> impl Fn(usize) -> Option<String> {
        let is_within_day = |row: usize| (self.origin.fract() + self.since(row)).fract() != 0.0;
        let with_clock = self.dates && (0..self.len()).any(is_within_day);
        move |row| {
            let date = match (self.dates, self.is_coarse_grid) {
                (false, _) => None,
                (true, true) => hida_io::format_date(self.origin + self.since(row), with_clock),
                (true, false) => {
                    hida_io::format_date_from(self.origin, self.since(row), with_clock)
                }
            };
            date.map(|date| in_zone(date, self.has_unknown_zone))
        }
    }
}

/// Only a date that is known to be in UTC says so.
pub fn in_zone(mut date: String, is_unknown: bool) -> String {
    if is_unknown && date.ends_with('Z') {
        date.pop();
    }
    date
}

/// Times that were asked for.
pub enum Asked {
    Listed(Times),
    Grid { ends: Times, count: usize },
}

impl Asked {
    /// `START,STOP,N`.
    pub fn grid(text: &str, options: &ReadOptions) -> Result<Self> {
        let refuse = |reason: String| Failure::Usage(format!("--grid: {reason}"));
        let [start, stop, count] = text.split(',').collect::<Vec<_>>()[..] else {
            return Err(refuse(format!(
                "expected START,STOP,N, such as 0,10,101, but found `{text}`"
            )));
        };
        let is_allowed =
            |count: &f64| count.fract() == 0.0 && (1.0..=MOST_GRID_POINTS as f64).contains(count);
        let count = count.trim().parse().ok().filter(is_allowed).ok_or_else(|| {
            refuse(format!("N must be a whole number from 1 to the limit of {MOST_GRID_POINTS}"))
        })? as usize;
        let mut options = options.clone();
        options.decimal = Some(hida_io::Decimal::Point);
        let ends = hida_io::parse_times(&[start, stop], &options)
            .map_err(|error| refuse(error.to_string()))?;
        if !(ends.time[1] - ends.time[0]).is_finite() {
            return Err(refuse(
                "START and STOP must be two dates, or two numbers with a finite difference".into(),
            ));
        }
        Ok(Self::Grid { ends, count })
    }

    pub fn listed(&self) -> Option<&Times> {
        if let Self::Listed(times) = self { Some(times) } else { None }
    }

    /// They count from the origin of the data, if there are any, so that close dates keep their digits.
    pub fn axis(&self, data: Option<&Table>) -> Axis<'static> {
        let (Self::Listed(times) | Self::Grid { ends: times, .. }) = self;
        let since =
            data.map_or_else(|| times.since(times.origin), |table| table.since_origin_of(times));
        let (is_coarse_grid, points) = match *self {
            Self::Listed(_) => (false, Points::Listed(since.into())),
            Self::Grid { count, .. } => {
                let (start, stop) = (since[0], since[1]);
                (
                    (stop - start).abs() * 86_400e3 > count as f64,
                    Points::Even { start, stop, count },
                )
            }
        };
        Axis {
            origin: data.map_or(times.origin, |table| table.origin),
            points,
            is_coarse_grid,
            dates: times.dates || data.is_some_and(|table| table.dates),
            has_unknown_zone: data.is_some_and(Table::has_unknown_zone),
        }
    }
}

fn of_grid(start: f64, stop: f64, count: usize, index: usize) -> f64 {
    match (stop - start) * index as f64 {
        _ if index == 0 => start,
        _ if index + 1 == count => stop,
        // Multiplying first keeps round steps round.
        whole if whole.is_finite() => start + whole / (count - 1) as f64,
        _ => start + (stop - start) / (count - 1) as f64 * index as f64,
    }
}

pub fn evenly(start: f64, stop: f64, count: usize) -> Vec<f64> {
    (0..count).map(|index| of_grid(start, stop, count, index)).collect()
}
