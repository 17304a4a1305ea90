//! Dates, as days since 1970-01-01 UTC.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};

use crate::DateOrder::{self, DayFirst, MonthFirst};

pub(super) const DAY: f64 = 86_400.0;

/// Each spelling of the calendar day, with the order that it assumes. Longer ones come first.
const SPELLINGS: [(&str, Option<DateOrder>); 32] = [
    ("%Y-%m-%d", None),
    ("%Y/%m/%d", None),
    ("%Y.%m.%d", None),
    ("%d/%m/%Y", Some(DayFirst)),
    ("%m/%d/%Y", Some(MonthFirst)),
    ("%d-%m-%Y", Some(DayFirst)),
    ("%m-%d-%Y", Some(MonthFirst)),
    ("%d.%m.%Y", None),
    ("%d/%m/%y", Some(DayFirst)),
    ("%m/%d/%y", Some(MonthFirst)),
    ("%d.%m.%y", None),
    ("%d %B %Y", None),
    ("%d %b %Y", None),
    ("%d-%b-%Y", None),
    ("%d/%b/%Y", None),
    ("%d%b%Y", None),
    ("%d-%b-%y", None),
    ("%B %d, %Y", None),
    ("%b %d, %Y", None),
    ("%B %d %Y", None),
    ("%b %d %Y", None),
    ("%Y-%b-%d", None),
    ("%Y %b %d", None),
    ("%a, %d %b %Y", None),
    ("%A, %B %d, %Y", None),
    ("%Y年%m月%d日", None),
    ("%Y-%m", None),
    ("%Y/%m", None),
    ("%m/%Y", None),
    ("%B %Y", None),
    ("%b %Y", None),
    ("%b-%Y", None),
];

const CLOCKS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Instant {
    pub timestamp: Timestamp,
    pub has_zone: bool,
    /// The order that was assumed to read it, if any.
    pub order: Option<DateOrder>,
    pub has_short_year: bool,
}

impl Instant {
    fn at(timestamp: Timestamp, has_zone: bool) -> Self {
        Self { timestamp, has_zone, order: None, has_short_year: false }
    }
}

pub(super) fn days(timestamp: Timestamp) -> f64 {
    (timestamp.as_second() as f64 + f64::from(timestamp.subsec_nanosecond()) * 1e-9) / DAY
}

/// Reads a date with an optional time of day and zone; without a zone it is UTC. `hint` remembers
/// the spelling that worked last.
pub(super) fn parse(text: &str, order: DateOrder, hint: &mut usize) -> Option<Instant> {
    if text.len() > 64 {
        return None;
    }
    if text.as_bytes().get(4) == Some(&b'-')
        || text.as_bytes().get(8) == Some(&b'T')
        || (text.len() == 8 && text.parse::<u32>().is_ok())
    {
        // A civil parse would drop an offset without a word, so it comes second.
        if let Ok(timestamp) = text.parse() {
            return Some(Instant::at(timestamp, true));
        }
        if let Some(timestamp) = text
            .parse::<DateTime>()
            .ok()
            .filter(|_| !text.contains('['))
            .and_then(|time| Offset::UTC.to_timestamp(time).ok())
        {
            return Some(Instant::at(timestamp, false));
        }
    }
    let fitting = std::iter::once(*hint)
        .chain(0..SPELLINGS.len())
        .filter(|&index| SPELLINGS[index].1.is_none_or(|assumed| assumed == order));
    let (index, instant) =
        fitting.into_iter().find_map(|index| Some((index, spelled(text, SPELLINGS[index].0)?)))?;
    *hint = index;
    Some(Instant { order: SPELLINGS[index].1, ..instant })
}

fn spelled(text: &str, pattern: &str) -> Option<Instant> {
    let (fields, used) = BrokenDownTime::parse_prefix(pattern, text).ok()?;
    // %Y would also take the 24 of 01/02/24.
    let date = Date::new(
        fields.year().filter(|&year| year >= 1000)?,
        fields.month()?,
        fields.day().unwrap_or(1),
    )
    .ok()?;
    let rest = text.get(used..)?;
    let clock = rest.trim_start_matches([' ', 'T', 't', ',', '_', ':']);
    if !rest.is_empty() && (clock.len() == rest.len() || fields.day().is_none()) {
        return None;
    }
    let (since_midnight, zone) = time_of_day(clock).unwrap_or((SignedDuration::ZERO, clock));
    let offset = match zone.trim().trim_start_matches("UTC").trim_start_matches("GMT") {
        "" | "Z" | "z" => Offset::UTC,
        digits => ["%:z", "%z", "%:::z"]
            .into_iter()
            .find_map(|pattern| BrokenDownTime::parse(pattern, digits).ok()?.offset())?,
    };
    let timestamp = offset.to_timestamp(date.into()).ok()?.checked_add(since_midnight).ok()?;
    Some(Instant {
        has_short_year: pattern.ends_with("%y"),
        ..Instant::at(timestamp, !zone.trim().is_empty())
    })
}

/// The time since midnight at the start of `text`, and what follows it.
fn time_of_day(text: &str) -> Option<(SignedDuration, &str)> {
    if let Some(rest) = text.strip_prefix("24:00:00").or(text.strip_prefix("24:00")) {
        return Some((SignedDuration::from_hours(24), rest));
    }
    let (fields, used) =
        CLOCKS.into_iter().find_map(|pattern| BrokenDownTime::parse_prefix(pattern, text).ok())?;
    Some((fields.to_time().ok()?.duration_since(Time::MIN), text.get(used..)?))
}

/// Reads with the caller's `strftime` pattern. A missing month or day is the first.
pub(super) fn parse_with(text: &str, pattern: &str) -> Option<Instant> {
    let fields = BrokenDownTime::parse(pattern, text).ok()?;
    if let Ok(timestamp) = fields.to_timestamp() {
        return Some(Instant::at(timestamp, true));
    }
    let first = || {
        Date::new(fields.year()?, fields.month().unwrap_or(1), 1)
            .ok()
            .filter(|_| fields.day().is_none() && fields.day_of_year().is_none())
    };
    let date = fields.to_date().ok().or_else(first)?;
    let time = if fields.hour().is_some() { fields.to_time().ok()? } else { Time::MIN };
    Some(Instant::at(Offset::UTC.to_timestamp(date.to_datetime(time)).ok()?, false))
}

pub(super) fn is_date(text: &str) -> bool {
    text.len() >= 6
        && text.bytes().any(|byte| byte.is_ascii_digit())
        && [DayFirst, MonthFirst].into_iter().any(|order| parse(text, order, &mut 0).is_some())
}

pub(super) fn is_clock(text: &str) -> bool {
    text.contains(':') && is_date(&format!("2000-01-01 {text}"))
}

/// How many of the leading words belong to one date. It is 1 if they are not a date with spaces.
pub(super) fn word_count(words: &[&str]) -> usize {
    let is_month = |word: &&str| {
        word.starts_with(char::is_uppercase)
            && ["%b", "%B"].iter().any(|pattern| BrokenDownTime::parse(pattern, word).is_ok())
    };
    let is_spelt_out =
        words.len() >= 3 && words[..2].iter().any(is_month) && is_date(&words[..3].join(" "));
    let mut count = if is_spelt_out { 3 } else { 1 };
    let is_clock =
        |word: &&str| word.contains(':') && word.starts_with(|c: char| c.is_ascii_digit());
    if words.get(count).is_some_and(is_clock)
        && (is_spelt_out || words[0].matches(['-', '/', '.']).count() == 2)
    {
        count += 1;
        // An offset without a colon could be a negative value, unless it has a leading zero.
        let is_offset = |word: &str| {
            word.starts_with(['+', '-'])
                && (word.contains(':')
                    || (word.len() == 5
                        && word[1..].starts_with('0')
                        && word.parse::<i32>().is_ok()))
        };
        count += words[count..]
            .iter()
            .take_while(|word| {
                ["AM", "PM", "am", "pm", "UTC", "GMT", "Z"].contains(word) || is_offset(word)
            })
            .count();
    }
    count
}

/// Days since 1970-01-01 UTC in ISO 8601, to the second or as much finer as the number needs. With
/// `with_clock` false, only the day. `None` outside the years −9999 to 9999.
pub fn format_date(time: f64, with_clock: bool) -> Option<String> {
    let seconds = Some(time * DAY).filter(|seconds| seconds.abs() < 1e12)?;
    let rounded = |unit: f64| {
        Timestamp::from_nanosecond(
            seconds.floor() as i128 * 1_000_000_000
                + (((seconds - seconds.floor()) * 1e9 / unit).round() * unit) as i128,
        )
        .ok()
    };
    let timestamp = [1e9, 1e6, 1e3]
        .into_iter()
        .filter_map(rounded)
        .find(|&timestamp| days(timestamp) == time)
        .or_else(|| rounded(1e3))?;
    Some(iso(timestamp, with_clock))
}

pub(super) fn iso(timestamp: Timestamp, with_clock: bool) -> String {
    if with_clock {
        timestamp.to_string()
    } else {
        Offset::UTC.to_datetime(timestamp).date().to_string()
    }
}
