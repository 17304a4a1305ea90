//! The times that would come next in a table.

use jiff::civil::{DateTime, Weekday};
use jiff::tz::Offset;
use jiff::{Timestamp, ToSpan};

use super::dates::DAY;
use super::parsed::Table;

const DAYS_IN_MONTH: f64 = 365.25 / 12.0;

impl Table {
    /// The `count` times that follow the latest one at the usual step, counted from the table's origin.
    /// Dates that are whole months apart go on by the calendar, and weekdays by weekdays. `None` without two distinct times.
    pub fn steps_ahead(&self, count: usize) -> Option<Vec<f64>> {
        let mut times = self.since_origin().to_vec();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let median = *steps.get(steps.len().checked_sub(1)? / 2)?;
        // Times that were rounded, as months in decimal years are, show their step only on average.
        let usual: Vec<f64> =
            steps.iter().copied().filter(|step| (step / median - 1.0).abs() < 0.12).collect();
        let is_exact = 10 * usual.iter().filter(|&&step| step == median).count() >= 9 * usual.len();
        let step = if is_exact { median } else { usual.iter().sum::<f64>() / usual.len() as f64 };
        let last = times[times.len() - 1];
        let step = if self.dates && step > 1.0 / DAY { (step * DAY).round() / DAY } else { step };
        let even = (1_u64..).map(|k| last + k as f64 * step);
        if !self.dates {
            return Some(even.take(count).collect());
        }
        let by_months = self.months_ahead(&times, step, count);
        let is_weekend = |since: &f64| {
            let day = self.civil(*since).map(|date| date.weekday());
            matches!(day, Some(Weekday::Saturday | Weekday::Sunday))
        };
        let skips_weekends = step == 1.0 && times.len() >= 15 && !times.iter().any(is_weekend);
        let is_kept = |since: &f64| !(skips_weekends && is_weekend(since));
        Some(by_months.unwrap_or_else(|| even.filter(is_kept).take(count).collect()))
    }

    fn civil(&self, since: f64) -> Option<DateTime> {
        let second = Timestamp::from_second(((self.origin + since) * DAY).round() as i64).ok()?;
        Some(Offset::UTC.to_datetime(second))
    }

    /// `None` unless the latest `times` keep their day of the month, or are all its last day.
    fn months_ahead(&self, times: &[f64], step: f64, count: usize) -> Option<Vec<f64>> {
        let months = (step / DAYS_IN_MONTH).round();
        let latest: Vec<DateTime> =
            times.iter().rev().take(12).map(|&since| self.civil(since)).collect::<Option<_>>()?;
        let at_ends = latest.iter().all(|date| date.day() == date.days_in_month());
        if months < 1.0 || !(at_ends || latest.iter().all(|date| date.day() == latest[0].day())) {
            return None;
        }
        let later = |k: usize| {
            let span = 0.months().try_months(months as i64 * k as i64).ok()?;
            let date = latest[0].checked_add(span).ok()?;
            let date = if at_ends { date.last_of_month() } else { date };
            Some(Offset::UTC.to_timestamp(date).ok()?.as_second() as f64 / DAY - self.origin)
        };
        (1..=count).map(later).collect()
    }
}
