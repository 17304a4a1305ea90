//! Collecting a column of times. Dates are read in every order until only one is left.

use jiff::Timestamp;
use jiff::tz::Offset;

use super::cell::Cell;
use super::dates::{self, Instant, Shift};
use super::numbers::{self, Fault};
use super::order::{self, Reading};
use super::parsed::{Collected, Zone};
use super::pattern;
use super::wording::quoted;
use super::zones::Stated;
use crate::{DateOrder, Decimal, Error, ReadOptions};

pub(super) enum TimeColumn<'a> {
    Numbers { times: Vec<f64>, mark: Option<Decimal> },
    Dates(Box<Dates<'a>>),
}

pub(super) struct Dates<'a> {
    options: &'a ReadOptions,
    /// The dates before the first doubtful one. Most files have no other, and keep only this copy.
    agreed: Vec<Timestamp>,
    /// The readings that are still possible.
    readings: Vec<Reading>,
    /// The first date that two orders read differently.
    doubtful: Option<String>,
    /// Whether the caller's pattern has only a time of day.
    lacks_days: bool,
    has_zones: bool,
    lacks_zones: bool,
    has_short_years: bool,
    has_order: bool,
}

impl<'a> TimeColumn<'a> {
    /// `sample` holds the first cells, which decide between numbers and dates.
    pub fn new(
        options: &'a ReadOptions,
        sample: &[&str],
        mark: Option<Decimal>,
        notices: &mut Vec<String>,
    ) -> Self {
        let is_dates = match (options.time_format.as_deref(), sample) {
            (Some("number"), _) => false,
            (Some(format), [only]) => {
                pattern::parse(only, format, None).is_some() || !numbers::is_number(only)
            }
            (Some(_), _) => true,
            (None, [first, _, ..]) if sample.iter().all(|cell| dates::is_compact(cell)) => {
                notices.push(format!("times such as {} were read as dates; if they are numbers, pass --time-format number", quoted(first)));
                true
            }
            (None, _) => {
                2 * sample.iter().filter(|cell| numbers::is_number(cell)).count() < sample.len()
            }
        };
        if is_dates { Self::dates(options) } else { Self::Numbers { times: Vec::new(), mark } }
    }

    pub fn dates(options: &'a ReadOptions) -> Self {
        let orders = [DateOrder::DayFirst, DateOrder::MonthFirst, DateOrder::YearFirst];
        Self::Dates(Box::new(Dates {
            options,
            agreed: Vec::new(),
            readings: orders.map(|order| Reading { order, hint: 0, times: Vec::new() }).into(),
            doubtful: None,
            lacks_days: options
                .time_format
                .as_deref()
                .is_some_and(|format| !pattern::has_date(format)),
            has_zones: false,
            lacks_zones: false,
            has_short_years: false,
            has_order: false,
        }))
    }

    pub fn is_dates(&self) -> bool {
        matches!(self, Self::Dates(_))
    }

    /// The `shift` is added to a date.
    #[inline]
    pub fn push(&mut self, cell: Cell, shift: Shift) -> Result<(), Fault> {
        match self {
            Self::Numbers { times, mark } => cell.number(mark).map(|time| times.push(time)),
            Self::Dates(dates) => dates.push(cell, shift),
        }
    }

    /// Takes back the latest time. What it showed about the order stays known.
    pub fn pop(&mut self) {
        match self {
            Self::Numbers { times, .. } => drop(times.pop()),
            Self::Dates(dates) if dates.doubtful.is_none() => drop(dates.agreed.pop()),
            Self::Dates(dates) => {
                for reading in &mut dates.readings {
                    reading.times.pop();
                }
            }
        }
    }

    /// `stated` is the zone that the header gives.
    pub fn finish(self, stated: Stated, notices: &mut Vec<String>) -> Result<Collected, Error> {
        match self {
            Self::Numbers { times, .. } => Ok(Collected::Numbers(times)),
            Self::Dates(dates) => dates.finish(stated, notices),
        }
    }
}

impl Dates<'_> {
    fn finish(mut self, stated: Stated, notices: &mut Vec<String>) -> Result<Collected, Error> {
        let readings = std::mem::take(&mut self.readings);
        let example = self.doubtful.as_deref().unwrap_or_default();
        let (reading, is_settled) = order::settle(readings, self.options.date_order, example)?;
        self.agreed.extend(reading.times);
        if self.has_short_years {
            let place = if reading.order == DateOrder::YearFirst {
                ", and as the first part of each date"
            } else {
                ""
            };
            notices.push(format!("two-digit years were read as 1969 to 2068{place}; for another order or century, pass --time-format"));
        }
        let zone = self.zone(stated, notices);
        let order = (self.has_order && is_settled).then_some(reading.order);
        Ok(Collected::Dates { timestamps: self.agreed, order, zone })
    }

    /// Moves the dates into a zone that is `stated` for them all. Whole days stay as they are.
    fn zone(&mut self, stated: Stated, notices: &mut Vec<String>) -> Zone {
        if self.has_zones {
            let notice = "some dates have a time zone and some have none; those were read as UTC";
            notices.extend(self.lacks_zones.then(|| notice.into()));
            return Zone::Own;
        }
        match stated {
            Stated::Nothing => Zone::Unstated,
            _ if self.agreed.iter().all(|&timestamp| dates::is_midnight(timestamp)) => {
                Zone::Unstated
            }
            Stated::Offset(offset) => {
                dates::move_to_zone(&mut self.agreed, offset);
                let notice = format!("the dates were read in the header's time zone, UTC{offset}");
                notices.extend((offset != Offset::UTC).then_some(notice));
                Zone::Stated(offset)
            }
            Stated::Unclear => {
                notices.push("the file's time zone is not known beyond doubt, so the dates were taken as they stand; a change to summer time is not undone".into());
                Zone::Unknown
            }
        }
    }

    fn push(&mut self, cell: Cell, shift: Shift) -> Result<(), Fault> {
        let instant = match (cell, self.options.time_format.as_deref()) {
            (Cell::Date(instant), None) => instant,
            (_, None) => return self.push_spelled(&cell.text(), shift),
            (_, Some(format)) => {
                let previous = self.agreed.last().copied();
                let instant =
                    pattern::parse(&cell.text(), format, previous).ok_or(Fault::OtherPattern)?;
                if self.lacks_days && previous.is_some_and(|previous| instant.timestamp < previous)
                {
                    return Err(Fault::PastMidnight);
                }
                instant
            }
        };
        self.push_certain(shift.apply(instant).ok_or(Fault::NotADate)?);
        Ok(())
    }

    fn push_certain(&mut self, instant: Instant) {
        self.note(instant);
        if self.doubtful.is_none() {
            return self.agreed.push(instant.timestamp);
        }
        self.readings.iter_mut().for_each(|reading| reading.times.push(instant.timestamp));
    }

    fn push_spelled(&mut self, text: &str, shift: Shift) -> Result<(), Fault> {
        let read = |reading: &mut Reading| {
            shift.apply(dates::parse(text, reading.order, &mut reading.hint)?)
        };
        let mut found = [read(&mut self.readings[0]), None, None];
        if let Some(instant) = found[0].filter(|instant| instant.order.is_none()) {
            self.push_certain(instant);
            return Ok(());
        }
        for (own, reading) in found.iter_mut().zip(&mut self.readings).skip(1) {
            *own = read(reading);
        }
        let instant = *found.iter().flatten().next().ok_or_else(|| {
            if dates::is_date(text) { Fault::OtherOrder } else { Fault::NotADate }
        })?;
        let mut is_possible = found.iter().map(Option::is_some);
        self.readings.retain(|_| is_possible.next() == Some(true));
        if found.iter().flatten().all(|other| other.timestamp == instant.timestamp) {
            self.push_certain(instant);
            return Ok(());
        }
        self.doubtful.get_or_insert_with(|| text.to_owned());
        for (reading, own) in self.readings.iter_mut().zip(found.iter().flatten()) {
            reading.times.push(own.timestamp);
        }
        self.note(instant);
        Ok(())
    }

    fn note(&mut self, instant: Instant) {
        self.has_zones |= instant.has_zone;
        self.lacks_zones |= !instant.has_zone;
        self.has_short_years |= instant.has_short_year;
        self.has_order |= instant.order.is_some();
    }
}
