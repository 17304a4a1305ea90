//! A date whose parts stand in several columns.

use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::cell::Cell;
use super::dates::{self, Instant, Shift};
use super::layout::{Kind, Layout};
use super::{names, zones};
use crate::Error;

/// From the coarsest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Date,
    Year,
    Month,
    Day,
    DayOfYear,
    Clock,
    Hour,
    Minute,
    Second,
    Zone,
}

impl Part {
    /// `mm` is the minute after an hour, and otherwise the month.
    fn named(name: &str, previous: Option<Self>) -> Option<Self> {
        Some(match names::stem(name).as_str() {
            "mm" | "m" if previous == Some(Self::Hour) => Self::Minute,
            "year" | "yr" | "yy" | "yyyy" => Self::Year,
            "month" | "mon" | "mo" | "mm" => Self::Month,
            "mn" if previous == Some(Self::Year) => Self::Month,
            "day" | "dy" | "dd" => Self::Day,
            "doy" | "dayofyear" | "yday" | "jday" => Self::DayOfYear,
            "hour" | "hr" | "hh" => Self::Hour,
            "minute" | "mi" => Self::Minute,
            "min" | "mn" if previous == Some(Self::Hour) => Self::Minute,
            "second" | "sec" | "ss" => Self::Second,
            _ => return None,
        })
    }

    /// What follows if nothing else is said.
    fn after(previous: Option<Self>) -> Option<Self> {
        match previous {
            None => Some(Self::Year),
            Some(Self::Year) => Some(Self::Month),
            Some(Self::Month) => Some(Self::Day),
            Some(Self::Date | Self::Day | Self::DayOfYear) => Some(Self::Hour),
            Some(Self::Hour) => Some(Self::Minute),
            Some(Self::Minute) => Some(Self::Second),
            Some(Self::Clock | Self::Second | Self::Zone) => None,
        }
    }

    fn may_follow(self, previous: Option<Self>) -> bool {
        let usual = Self::after(previous);
        match self {
            Self::Date => previous.is_none(),
            Self::DayOfYear => previous == Some(Self::Year),
            Self::Clock => usual == Some(Self::Hour),
            Self::Zone => previous.is_some_and(|previous| previous != Self::Zone),
            _ => usual == Some(self),
        }
    }

    fn refusal(self) -> &'static str {
        match self {
            Self::Date | Self::Year => "is not a year",
            Self::Month => "is not a month",
            Self::Day => "is not a day of that month",
            Self::DayOfYear => "is not a day of that year",
            Self::Clock => "is not a time of day",
            Self::Hour => "is not an hour",
            Self::Minute => "is not a minute",
            Self::Second => "is not a second",
            Self::Zone => "is not a time zone that is known beyond doubt",
        }
    }
}

/// With their columns, from the coarsest.
pub(super) struct Parts(Vec<(Part, usize)>);

impl Parts {
    /// What each column is follows from its cells, its name, or else its place. `None` unless they make a date.
    pub fn new(layout: &Layout, columns: &[usize]) -> Option<Self> {
        let mut parts: Vec<(Part, usize)> = Vec::new();
        for &column in columns {
            let previous = parts.last().map(|&(part, _)| part);
            let first = layout.cells(column).next().unwrap_or_default();
            let part = match layout.kinds[column] {
                Kind::Date | Kind::OtherDate => Part::Date,
                Kind::Number if dates::is_compact(first) => Part::Date,
                Kind::Clock => Part::Clock,
                Kind::Text if zones::offset(first).is_some() => Part::Zone,
                _ => layout
                    .aligned_name(column)
                    .and_then(|name| Part::named(name, previous))
                    .or(Part::after(previous))?,
            };
            parts.push((part, column));
        }
        parts.sort_unstable();
        let previous = std::iter::once(None).chain(parts.iter().map(|&(part, _)| Some(part)));
        let is_whole =
            parts.iter().zip(previous).all(|(&(part, _), previous)| part.may_follow(previous));
        let adds_clock = parts.iter().any(|(part, _)| (Part::Clock..Part::Zone).contains(part));
        let has_two_clocks = adds_clock && layout.has_clocks(parts[0].1);
        (is_whole && !has_two_clocks).then_some(Self(parts))
    }

    /// The columns that the header names as a year and further parts.
    pub fn named_in(layout: &Layout) -> Option<Vec<usize>> {
        let mut previous = None;
        let mut columns = Vec::new();
        for column in 0..layout.width() {
            previous = layout.aligned_name(column).and_then(|name| Part::named(name, previous));
            columns.extend(previous.map(|_| column));
        }
        let Self(parts) = Self::new(layout, &columns).filter(|_| columns.len() > 1)?;
        Some(parts.into_iter().map(|(_, column)| column).collect())
    }

    pub fn columns(&self) -> Vec<usize> {
        self.0.iter().map(|&(_, column)| column).collect()
    }

    /// The column that has the day in full, if one does.
    pub fn date(&self) -> Option<usize> {
        self.0.first().filter(|(part, _)| *part == Part::Date).map(|&(_, column)| column)
    }

    /// The day, and the time since its start. `None` if a part is missing.
    pub fn read<'a>(
        &self,
        line: usize,
        cell: impl Fn(usize) -> Cell<'a>,
    ) -> Result<Option<(Cell<'a>, Shift)>, Error> {
        let mut sum = Sum { day: Date::ZERO, shift: Shift::default(), has_short_year: false };
        for (index, &(part, column)) in self.0.iter().enumerate() {
            let own = cell(column);
            // Spreadsheets leave midnight out.
            if part == Part::Clock && own == Cell::Text("") {
                continue;
            } else if own.is_missing() {
                return Ok(None);
            }
            let is_finest = self.0[index + 1..].iter().all(|(finer, _)| *finer == Part::Zone);
            sum.add(part, own, is_finest)
                .ok_or_else(|| own.refused(line, column, part.refusal()))?;
        }
        if let Some(column) = self.date() {
            return Ok(Some((cell(column), sum.shift)));
        }
        let (first, column) = self.0[0];
        let midnight = Offset::UTC.to_timestamp(sum.day.into());
        let midnight = midnight.map_err(|_| cell(column).refused(line, column, first.refusal()))?;
        let day = Instant { has_short_year: sum.has_short_year, ..Instant::at(midnight, false) };
        Ok(Some((Cell::Date(day), sum.shift)))
    }
}

/// The parts that have been read so far.
struct Sum {
    day: Date,
    shift: Shift,
    has_short_year: bool,
}

impl Sum {
    /// Only the finest part may have a fraction, and only if it is a day or less.
    fn add(&mut self, part: Part, cell: Cell, is_finest: bool) -> Option<()> {
        let may_have_fraction = is_finest && part > Part::Month;
        let within = |lowest: f64, limit: f64| {
            let number = cell.number(&mut None).ok()?;
            ((lowest..limit).contains(&number) && (may_have_fraction || number.fract() == 0.0))
                .then_some(number)
        };
        let seconds = match part {
            Part::Date => 0.0,
            Part::Year => {
                let year = within(0.0, 10_000.0)? as i16;
                self.has_short_year = year < 100;
                let century = match year {
                    0..69 => 2000,
                    69..100 => 1900,
                    _ => 0,
                };
                self.day = Date::new(century + year, 1, 1).ok()?;
                0.0
            }
            Part::Month => {
                let month = within(1.0, 13.0)
                    .map(|month| month as i8)
                    .or_else(|| dates::month(&cell.text()))?;
                self.day = self.day.with().month(month).build().ok()?;
                0.0
            }
            Part::Day => (within(1.0, f64::from(self.day.days_in_month() + 1))? - 1.0) * dates::DAY,
            Part::DayOfYear => {
                (within(1.0, f64::from(self.day.days_in_year() + 1))? - 1.0) * dates::DAY
            }
            Part::Hour => within(0.0, 24.0_f64.next_up())? * 3600.0,
            Part::Minute => within(0.0, 60.0)? * 60.0,
            Part::Second => within(0.0, 61.0)?,
            Part::Clock => {
                self.shift = self.shift.plus(Shift::of_clock(&cell.text())?);
                0.0
            }
            Part::Zone => {
                self.shift = self.shift.plus(Shift::of_zone(zones::offset(&cell.text())?));
                0.0
            }
        };
        // A float of a year's seconds has no nanoseconds.
        let tick = if part == Part::Second { 1.0 } else { 1000.0 };
        self.shift.duration +=
            SignedDuration::from_nanos((seconds * 1e9 / tick).round() as i64 * tick as i64);
        Some(())
    }
}
