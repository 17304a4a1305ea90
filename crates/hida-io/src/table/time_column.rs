//! Collecting a column of times. Dates are read both ways round until one way fails.

use jiff::Timestamp;

use super::dates::{self, Instant};
use super::numbers::{self, Fault};
use super::parsed::Collected;
use super::wording::quoted;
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
    /// The first date that the two orders read differently.
    doubtful: Option<String>,
    with_zone: usize,
    has_short_years: bool,
    has_order: bool,
}

struct Reading {
    order: DateOrder,
    hint: usize,
    /// The dates from the first doubtful one on.
    times: Vec<Timestamp>,
}

impl<'a> TimeColumn<'a> {
    /// `sample` holds the first cells, which decide between numbers and dates.
    pub fn new(
        options: &'a ReadOptions,
        sample: &[&str],
        mark: Option<Decimal>,
        notices: &mut Vec<String>,
    ) -> Self {
        let is_compact = |cell: &&str| {
            cell.len() == 8
                && (cell.starts_with("19") || cell.starts_with("20"))
                && cell.parse::<u32>().is_ok()
                && dates::is_date(cell)
        };
        let is_dates = match options.time_format.as_deref() {
            Some(pattern) => {
                pattern != "number"
                    && (sample.len() > 1
                        || sample.iter().any(|cell| {
                            dates::parse_with(cell, pattern).is_some() || dates::is_date(cell)
                        }))
            }
            None if sample.len() > 1 && sample.iter().all(is_compact) => {
                notices.push(format!("times such as {} were read as dates; if they are numbers, pass --time-format number", quoted(sample[0])));
                true
            }
            None => {
                2 * sample.iter().filter(|cell| numbers::is_number(cell)).count() < sample.len()
            }
        };
        if !is_dates {
            return Self::Numbers { times: Vec::new(), mark };
        }
        let readings = [DateOrder::DayFirst, DateOrder::MonthFirst]
            .map(|order| Reading { order, hint: 0, times: Vec::new() })
            .into();
        Self::Dates(Box::new(Dates {
            options,
            agreed: Vec::new(),
            readings,
            doubtful: None,
            with_zone: 0,
            has_short_years: false,
            has_order: false,
        }))
    }

    pub fn is_dates(&self) -> bool {
        matches!(self, Self::Dates(_))
    }

    pub fn push(&mut self, text: &str) -> Result<(), Fault> {
        match self {
            Self::Numbers { times, mark } => {
                numbers::parse(text, mark).map(|time| times.push(time))
            }
            Self::Dates(dates) => dates.push(text),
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

    /// The times, and the order of day and month if they had one.
    pub fn finish(
        self,
        notices: &mut Vec<String>,
    ) -> Result<(Collected, Option<DateOrder>), Error> {
        match self {
            Self::Numbers { times, .. } => Ok((Collected::Numbers(times), None)),
            Self::Dates(dates) => dates.finish(notices),
        }
    }
}

impl Dates<'_> {
    fn finish(self, notices: &mut Vec<String>) -> Result<(Collected, Option<DateOrder>), Error> {
        let Self { options, agreed, mut readings, doubtful, with_zone, has_short_years, has_order } =
            self;
        let is_settled = has_order && (readings.len() == 1 || options.date_order.is_some());
        if let (2, Some(example), None) = (readings.len(), doubtful, options.date_order) {
            let reason = format!(
                "in dates such as {}, the day or the month could come first",
                quoted(&example)
            );
            return Err(Error::Unsettled {
                reason,
                option: "date-order day-first or --date-order month-first",
            });
        }
        let reading = readings.swap_remove(
            readings
                .iter()
                .position(|reading| Some(reading.order) == options.date_order)
                .unwrap_or(0),
        );
        let mut timestamps = agreed;
        timestamps.extend(reading.times);
        if with_zone > 0 && with_zone < timestamps.len() {
            notices.push(
                "some dates have a time zone and some have none; those were read as UTC".into(),
            );
        }
        if has_short_years {
            notices.push("two-digit years were read as 1969 to 2068; for another order or century, pass --time-format".into());
        }
        Ok((Collected::Dates(timestamps), is_settled.then_some(reading.order)))
    }

    fn push(&mut self, text: &str) -> Result<(), Fault> {
        let by_pattern = self
            .options
            .time_format
            .as_deref()
            .and_then(|pattern| dates::parse_with(text, pattern));
        let read = |reading: &mut Reading| dates::parse(text, reading.order, &mut reading.hint);
        let first = by_pattern.or_else(|| read(&mut self.readings[0]));
        let same_either_way = first.filter(|instant| instant.order.is_none());
        if let Some(instant) = same_either_way
            && self.doubtful.is_none()
        {
            self.agreed.push(instant.timestamp);
            self.note(instant);
            return Ok(());
        }
        let second =
            self.readings.get_mut(1).and_then(|reading| same_either_way.or_else(|| read(reading)));
        let found = [first, second];
        let instant = found[0].or(found[1]).ok_or_else(|| {
            if dates::is_date(text) { Fault::OtherOrder } else { Fault::NotADate }
        })?;
        if self.doubtful.is_none()
            && found[1].is_some_and(|other| other.timestamp != instant.timestamp)
        {
            self.doubtful = Some(text.to_owned());
        }
        let is_agreed = self.doubtful.is_none();
        if is_agreed {
            self.agreed.push(instant.timestamp);
        }
        let mut found = found.into_iter();
        self.readings.retain_mut(|reading| {
            let Some(own) = found.next().flatten() else { return false };
            if !is_agreed {
                reading.times.push(own.timestamp);
            }
            true
        });
        self.note(instant);
        Ok(())
    }

    fn note(&mut self, instant: Instant) {
        self.with_zone += usize::from(instant.has_zone);
        self.has_short_years |= instant.has_short_year;
        self.has_order |= instant.order.is_some();
    }
}
