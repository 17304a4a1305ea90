//! Dates by the caller's `strftime` pattern. Every field that it matches counts, or the date is refused.

use jiff::civil::{Date, DateTime, ISOWeekDate, Time, Weekday};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ToSpan};

use super::dates::{Instant, Shift};
use super::zones;

/// A missing month or day is the first, and a time of day alone is one of 1970-01-01. In the hour that
/// a named zone repeats, the `previous` date tells which is meant.
pub(super) fn parse(text: &str, pattern: &str, previous: Option<Timestamp>) -> Option<Instant> {
    // jiff does not parse abbreviations.
    if let Some(start) = pattern.strip_suffix(" %Z").filter(|start| !start.contains("%Z")) {
        let (text, zone) = text.rsplit_once(' ')?;
        let shift = Shift { zone: Some(zones::offset(zone)?), ..Shift::default() };
        return shift.apply(parse(text, start, previous)?);
    }
    // It would take 130 for 13:00.
    let last_digits = text.bytes().rev().take_while(u8::is_ascii_digit).count();
    if [("%H%M", 4), ("%H%M%S", 6)]
        .iter()
        .any(|&(end, digits)| pattern.ends_with(end) && last_digits < digits)
    {
        return None;
    }
    let fields = BrokenDownTime::parse(pattern, text).ok()?;
    if let Some(timestamp) = fields.timestamp() {
        return Some(Instant::at(timestamp, true));
    }
    let has_clock = [fields.hour(), fields.minute(), fields.second()].iter().any(Option::is_some)
        || fields.subsec_nanosecond().is_some()
        || fields.meridiem().is_some();
    let time = if has_clock { fields.to_time().ok()? } else { Time::MIN };
    let day =
        if has_clock && !has_date(pattern) { Date::new(1970, 1, 1).ok()? } else { day(&fields)? };
    let civil = day.to_datetime(time);
    let instant = match (fields.offset(), fields.iana_time_zone()) {
        (Some(offset), _) => Instant::at(offset.to_timestamp(civil).ok()?, true),
        (None, Some(name)) => Instant::at(in_zone(civil, name, previous)?, true),
        (None, None) => Instant::at(Offset::UTC.to_timestamp(civil).ok()?, false),
    };
    Some(instant)
}

/// Whether it has any field beyond the time of day and the zone.
pub(super) fn has_date(pattern: &str) -> bool {
    let mut fields =
        pattern.split('%').skip(1).filter_map(|rest| rest.chars().find(char::is_ascii_alphabetic));
    fields.any(|field| !"HIklMSfNpPRTzZQ".contains(field))
}

fn day(fields: &BrokenDownTime) -> Option<Date> {
    if let Ok(date) = fields.to_date() {
        return Some(date);
    }
    if fields.day().is_some() || fields.day_of_year().is_some() {
        return None;
    }
    let weeks = (fields.iso_week(), fields.monday_based_week(), fields.sunday_based_week());
    match (weeks, fields.month(), fields.weekday()) {
        ((Some(week), None, None), None, weekday) => {
            let year = fields.iso_week_year().or(fields.year())?;
            Some(ISOWeekDate::new(year, week, weekday.unwrap_or(Weekday::Monday)).ok()?.date())
        }
        ((None, Some(week), None), None, None) => {
            start_of_week(fields.year()?, week, Weekday::Monday)
        }
        ((None, None, Some(week)), None, None) => {
            start_of_week(fields.year()?, week, Weekday::Sunday)
        }
        ((None, None, None), month, None) => Date::new(fields.year()?, month.unwrap_or(1), 1).ok(),
        _ => None,
    }
}

/// Week 1 begins on the year's first such day.
fn start_of_week(year: i16, week: i8, first: Weekday) -> Option<Date> {
    let of_first = Date::new(year, 1, 1).ok()?.nth_weekday_of_month(1, first).ok()?;
    of_first.checked_add((i32::from(week) - 1).weeks()).ok()
}

fn in_zone(civil: DateTime, name: &str, previous: Option<Timestamp>) -> Option<Timestamp> {
    let zone = TimeZone::get(name).ok()?;
    let readings = zone.to_ambiguous_timestamp(civil);
    let (earlier, later) = (readings.earlier().ok()?, readings.later().ok()?);
    // The hour that is left out in spring does not exist.
    let exists = zone.to_datetime(earlier) == civil;
    let is_repeat = previous.is_some_and(|previous| (earlier..=later).contains(&previous));
    exists.then_some(if is_repeat { later } else { earlier })
}
