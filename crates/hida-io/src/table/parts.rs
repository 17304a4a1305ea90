//! A date whose parts stand in several columns.

use jiff::SignedDuration;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::cell::Cell;
use super::columns::described;
use super::dates::{self, Instant, Shift};
use super::kind::Kind;
use super::layout::Layout;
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
    /// AM or PM.
    Half,
    /// Such as 930 for half past nine.
    HourAndMinute,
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
            "year" | "yr" | "yy" | "yyyy" | "jahr" | "année" | "año" => Self::Year,
            "month" | "mon" | "mo" | "mm" | "monat" | "mois" | "mes" => Self::Month,
            "mn" if previous == Some(Self::Year) => Self::Month,
            "day" | "dy" | "dd" | "tag" | "jour" | "día" => Self::Day,
            "doy" | "dayofyear" | "yday" | "jday" | "julianday" => Self::DayOfYear,
            "hhmm" | "hourminute" => Self::HourAndMinute,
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
            Some(Self::Clock | Self::Half | Self::HourAndMinute | Self::Second | Self::Zone) => {
                None
            }
        }
    }

    fn may_follow(self, previous: Option<Self>) -> bool {
        let usual = Self::after(previous);
        match self {
            Self::Date => previous.is_none(),
            Self::DayOfYear => previous == Some(Self::Year),
            Self::Clock | Self::HourAndMinute => usual == Some(Self::Hour),
            Self::Half => previous == Some(Self::Clock),
            Self::Zone => previous.is_some_and(|previous| previous != Self::Zone),
            _ => usual == Some(self),
        }
    }

    fn meaning(self) -> &'static str {
        match self {
            Self::Date => "a date",
            Self::Year => "a year",
            Self::Month => "a month",
            Self::Day => "a day of that month",
            Self::DayOfYear => "a day of that year",
            Self::Clock | Self::HourAndMinute => "a time of day",
            Self::Half => "AM or PM after an hour from 1 to 12",
            Self::Hour => "an hour",
            Self::Minute => "a minute",
            Self::Second => "a second",
            Self::Zone => "a time zone that is known beyond doubt",
        }
    }

    /// What the cells of a column show it to be.
    fn shown(layout: &Layout, column: usize) -> Option<Self> {
        let first = layout.cells(column).next()?;
        match layout.kinds[column] {
            Kind::Date | Kind::OtherDate => Some(Self::Date),
            Kind::Number if dates::is_compact(first) => Some(Self::Date),
            Kind::Clock => Some(Self::Clock),
            Kind::Text if is_afternoon(first).is_some() => Some(Self::Half),
            Kind::Text if zones::offset(first).is_some() || first == "CST" => Some(Self::Zone),
            _ => None,
        }
    }
}

pub(super) fn is_afternoon(text: &str) -> Option<bool> {
    ["am", "pm"].iter().position(|half| half.eq_ignore_ascii_case(text)).map(|half| half == 1)
}

/// Whether `CST` in this column is North America's.
pub(super) fn is_american(layout: &Layout, column: usize) -> bool {
    layout.name(column) == Some("tz_cd") || layout.cells(column).any(|cell| cell == "CDT")
}

pub(super) struct Parts {
    /// With their columns, from the coarsest.
    parts: Vec<(Part, usize)>,
    is_american: bool,
    /// What was made of each column whose name says nothing.
    pub notices: Vec<String>,
}

impl Parts {
    /// What each column is follows from its cells, its name, or else its place. `None` unless they make a date.
    pub fn new(layout: &Layout, columns: &[usize]) -> Option<Self> {
        let mut parts: Vec<(Part, usize)> = Vec::new();
        let mut notices = Vec::new();
        for &column in columns {
            let previous = parts.last().map(|&(part, _)| part);
            let name = layout.aligned_name(column).unwrap_or_default();
            if ["quarter", "qtr", "q", "week", "wk", "season"].contains(&names::stem(name).as_str())
            {
                return None;
            }
            let known = Part::shown(layout, column).or_else(|| Part::named(name, previous));
            let mut part = known.or(Part::after(previous))?;
            if part == Part::Hour && has_minutes_in_hours(layout, column) {
                part = Part::HourAndMinute;
            }
            if known.is_none() && !name.is_empty() {
                notices.push(format!(
                    "{} was taken for {}, by its place in --time",
                    described(layout, column),
                    part.meaning()
                ));
            }
            parts.push((part, column));
        }
        parts.sort_unstable();
        let previous = std::iter::once(None).chain(parts.iter().map(|&(part, _)| Some(part)));
        let is_whole =
            parts.iter().zip(previous).all(|(&(part, _), previous)| part.may_follow(previous));
        let adds_clock = parts.iter().any(|(part, _)| (Part::Clock..Part::Zone).contains(part));
        let has_two_clocks = adds_clock && layout.has_clocks(parts[0].1);
        let is_american = is_american(layout, parts.last()?.1);
        (is_whole && !has_two_clocks).then_some(Self { parts, is_american, notices })
    }

    /// The columns that the header names as a year and further parts.
    pub fn named_in(layout: &Layout) -> Option<Vec<usize>> {
        let mut previous = None;
        let mut columns = Vec::new();
        for column in 0..layout.width() {
            previous = layout.aligned_name(column).and_then(|name| Part::named(name, previous));
            columns.extend(previous.map(|_| column));
        }
        let Self { parts, .. } = Self::new(layout, &columns).filter(|_| columns.len() > 1)?;
        Some(parts.into_iter().map(|(_, column)| column).collect())
    }

    pub fn columns(&self) -> Vec<usize> {
        self.parts.iter().map(|&(_, column)| column).collect()
    }

    /// The column that has the day in full, if one does.
    pub fn date(&self) -> Option<usize> {
        self.parts.first().filter(|(part, _)| *part == Part::Date).map(|&(_, column)| column)
    }

    /// The day, and the time since its start. `None` if a part is missing.
    pub fn read<'a>(
        &self,
        line: usize,
        cell: impl Fn(usize) -> Cell<'a>,
    ) -> Result<Option<(Cell<'a>, Shift)>, Error> {
        let mut sum = Sum {
            day: Date::ZERO,
            shift: Shift::default(),
            has_short_year: false,
            is_american: self.is_american,
        };
        for (index, &(part, column)) in self.parts.iter().enumerate() {
            let own = cell(column);
            // Spreadsheets leave midnight out.
            if part == Part::Clock && own == Cell::Text("") {
                continue;
            } else if own.is_missing() {
                return Ok(None);
            }
            let is_finest = self.parts[index + 1..].iter().all(|(finer, _)| *finer == Part::Zone);
            sum.add(part, own, is_finest)
                .ok_or_else(|| own.refused(line, column, &format!("is not {}", part.meaning())))?;
        }
        if let Some(column) = self.date() {
            return Ok(Some((cell(column), sum.shift)));
        }
        let (_, column) = self.parts[0];
        let midnight = Offset::UTC.to_timestamp(sum.day.into());
        let midnight = midnight.map_err(|_| cell(column).refused(line, column, "is not a year"))?;
        let day = Instant { has_short_year: sum.has_short_year, ..Instant::at(midnight, false) };
        Ok(Some((Cell::Date(day), sum.shift)))
    }
}

fn has_minutes_in_hours(layout: &Layout, column: usize) -> bool {
    let numbers = || layout.cells(column).map(|cell| cell.parse::<u16>().unwrap_or(99));
    numbers().all(|number| number % 100 < 60) && numbers().any(|number| number >= 100)
}

/// The parts that have been read so far.
struct Sum {
    day: Date,
    shift: Shift,
    has_short_year: bool,
    is_american: bool,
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
            Part::HourAndMinute => {
                let both = within(0.0, 2401.0).filter(|both| both % 100.0 < 60.0)?;
                (both / 100.0).floor() * 3600.0 + both % 100.0 * 60.0
            }
            Part::Clock => {
                let clock = Shift::of_clock(&cell.text())?;
                self.shift = Shift { duration: self.shift.duration + clock.duration, ..clock };
                0.0
            }
            Part::Half => {
                let hour = Some(self.shift.duration.as_hours() % 24)
                    .filter(|hour| (1..=12).contains(hour))?;
                43_200.0 * (f64::from(is_afternoon(&cell.text())?) - f64::from(hour == 12))
            }
            Part::Zone => {
                let is_central = self.is_american && cell == Cell::Text("CST");
                let zone =
                    if is_central { zones::AMERICAN_CST } else { zones::offset(&cell.text())? };
                self.shift.zone.get_or_insert(zone);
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
