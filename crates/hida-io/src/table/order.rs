//! Settling the order of day, month and year among the readings that fit every row.

use jiff::Timestamp;
use jiff::tz::Offset;

use super::wording::quoted;
use crate::{DateOrder, Error};

/// So many dates do not come in order by chance.
const CONVINCING: usize = 8;

pub(super) struct Reading {
    pub order: DateOrder,
    /// The spelling that worked last.
    pub hint: usize,
    /// The dates from the first doubtful one on.
    pub times: Vec<Timestamp>,
}

impl Reading {
    fn is_in_order(&self) -> bool {
        self.times.is_sorted() || self.times.iter().rev().is_sorted()
    }

    fn span(&self) -> i64 {
        let seconds = || self.times.iter().map(|time| time.as_second());
        seconds().max().unwrap_or(0) - seconds().min().unwrap_or(0)
    }

    /// Yearly and monthly dates usually fall on the first or the last of a month.
    fn keeps_to_ends_of_months(&self) -> bool {
        self.times.iter().all(|&time| {
            let date = Offset::UTC.to_datetime(time);
            date.day() == 1 || date.day() == date.days_in_month()
        })
    }
}

/// The reading to take, and whether the others are ruled out. There is one at least, and any with the
/// year first is the last.
pub(super) fn settle(
    mut readings: Vec<Reading>,
    asked: Option<DateOrder>,
    example: &str,
) -> Result<(Reading, bool), Error> {
    if let Some(position) = readings.iter().position(|reading| Some(reading.order) == asked) {
        return Ok((readings.swap_remove(position), true));
    }
    let refuse = |rival: &str, option| {
        let reason = format!(
            "in dates such as {}, the day or the {rival} could come first",
            quoted(example)
        );
        Err(Error::Unsettled { reason, option })
    };
    if readings.len() > 1
        && let Some(year_first) = readings.pop_if(|reading| reading.order == DateOrder::YearFirst)
    {
        let is_shorter =
            |factor: i64| readings.iter().all(|usual| factor * year_first.span() < usual.span());
        match (year_first.is_in_order(), readings.iter().any(Reading::is_in_order)) {
            (true, false) if year_first.times.len() >= CONVINCING || is_shorter(1) => {
                return Ok((year_first, true));
            }
            (false, true) => {}
            // Days of one month, or the same day in many years?
            _ if is_shorter(5) && !readings.iter().any(Reading::keeps_to_ends_of_months) => {
                return refuse(
                    "year",
                    "date-order day-first, --date-order month-first or --date-order year-first",
                );
            }
            _ => {}
        }
    }
    if readings.iter().any(|reading| reading.times != readings[0].times) {
        return refuse("month", "date-order day-first or --date-order month-first");
    }
    let is_settled = readings.len() == 1;
    Ok((readings.swap_remove(0), is_settled))
}
